import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { listOptions, queriesOf, ranksLists, softGains } from './parts/lists.js';
import { scoresOf } from './parts/scores.js';
import { surrogateNeeds, surrogateOptions } from './parts/surrogates.js';
import { lookBackOf, trackerOptions } from './parts/trackers.js';

/** Minus the mean over queries of NDCG at soft ranks. SONG in Yang's book, section 6.4.4. */
export const ndcg: ObjectiveDefinition = defineRisk({
  name: 'ndcg',
  summary: "Orders each query's items by relevance.",
  options: { ...surrogateOptions, ...listOptions, ...trackerOptions },
  labels: 'numbers',
  nonNegative: false,
  create: (options) => ({
    ...ranksLists(options),
    needs: { groups: 'query', ...surrogateNeeds(options) },
    looksBack: lookBackOf(options),
    risk: (point) => softGains(point, scoresOf(point, options.scores), queriesOf(point), options).sum().times(-1),
  }),
});
