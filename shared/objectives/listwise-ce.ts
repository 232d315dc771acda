import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { listOptions, listRankingBase, queriesOf } from './parts/lists.js';
import { pairwiseDifferences } from './parts/pairs.js';
import { scoresOf } from './parts/scores.js';
import { pairWeights } from './parts/soft-counts.js';
import { Term } from './parts/term.js';
import { averageOptions, logEma, trackLog } from './parts/trackers.js';

/** The mean over queries and their relevant items i of logMeanExp_j(s_j - s_i). Yang's book, section 2.3.4. */
export const listwiseCe: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'listwise-ce',
  summary: "Cross-entropy of each relevant item within its query's list.",
  options: { ...listOptions, ...averageOptions },
  labels: 'numbers',
  nonNegative: false,
  create: (options) => ({
    ...listRankingBase(options),
    needs: { groups: 'query' },
    risk(point) {
      const s = scoresOf(point);
      const { queries, slots } = queriesOf(point);
      const means = queries.map((query) => {
        const { positives, negatives } = query;
        const width = query.rows.length;
        const { self, positive, negative } = pairWeights(query, options.reweight ? query.whole : undefined);
        const logWeights = new Float64Array(positives.length * width).map((_, at) => {
          const [i, j] = [Math.floor(at / width), at % width];
          return Math.log(width * (i === j ? self : j < positives.length ? positive : negative));
        });
        return pairwiseDifferences(s.pick(positives), s.pick([...positives, ...negatives]))
          .plus(logWeights)
          .logMeanExp(width);
      });
      const shares = queries.flatMap(({ positives }) => positives.map(() => 1 / (positives.length * queries.length)));
      return trackLog(point, 'logU', slots, Term.concat(means), logEma(options)).times(shares).sum();
    },
  }),
});
