import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { listOptions, listRankingBase, queriesOf, softGains } from './parts/lists.js';
import { scoresOf } from './parts/scores.js';
import { surrogateNeeds, surrogateOptions } from './parts/surrogates.js';
import { previousWeightsUse, trackerOptions } from './parts/trackers.js';

/** Minus the mean over queries of NDCG at soft ranks. SONG in Yang's book, section 6.4.4. */
export const ndcgObjective: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'ndcg',
  summary: "Orders each query's items by relevance.",
  options: { ...surrogateOptions, ...listOptions, ...trackerOptions },
  labels: 'numbers',
  nonNegative: false,
  create: (options) => ({
    ...listRankingBase(options),
    needs: { groups: 'query', ...surrogateNeeds(options) },
    usesPreviousWeights: previousWeightsUse(options),
    risk: (point) => softGains(point, scoresOf(point, options.scores), queriesOf(point), options).sum().times(-1),
  }),
});
