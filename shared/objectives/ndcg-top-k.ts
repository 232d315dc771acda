import { count, positive } from '../components/fields.js';
import { descending } from '../math/statistics.js';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { listOptions, listRankingBase, type Query, queriesOf, softGains } from './parts/lists.js';
import { logistic } from './parts/scalar-functions.js';
import { scoresOf } from './parts/scores.js';
import { groupSlots } from './parts/splits.js';
import { surrogateOptions } from './parts/surrogates.js';
import { Term } from './parts/term.js';
import { previousWeightsUse, trackerOptions } from './parts/trackers.js';

/** The score of the first item that is not shown; far below them all where every item is. */
function exactThreshold(s: Term, { rows }: Query, topK: number): Term {
  const order = descending(rows.map((row) => s.values[row]));
  return topK < rows.length ? s.pick([rows[order[topK]]]) : Term.of(-1e30);
}

function trackedThreshold({ memory, batch }: Point, s: Term, query: Query, topK: number, lr: number): Term {
  const slots = groupSlots(batch, [query.group]);
  const [threshold] = memory?.read('threshold', slots, 0) ?? [];
  let above = 0;
  for (const kind of ['positives', 'negatives'] as const) {
    for (const row of query[kind])
      if (s.values[row] > threshold) above += query.whole[kind].length / query[kind].length;
  }
  memory?.write('threshold', slots, [threshold - (lr * (topK + 0.5 - above)) / query.whole.rows.length]);
  return Term.of(threshold);
}

/** ndcg with each item's gain gated by whether it is shown. K-SONG in Yang's book, section 6.4.4. */
export const ndcgTopK: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'ndcg-top-k',
  summary: "Orders each query's first items by relevance.",
  options: {
    topK: count(10, 'Items that are shown.'),
    thresholdLr: positive(0.01, "Step size of each query's threshold."),
    ...surrogateOptions,
    ...listOptions,
    ...trackerOptions,
  },
  labels: 'numbers',
  nonNegative: false,
  create: (options) => ({
    ...listRankingBase(options),
    needs: { groups: 'query', smoothAlternative: 'the objective "ndcg"' },
    usesPreviousWeights: previousWeightsUse(options),
    risk(point) {
      const s = scoresOf(point, options.scores);
      const lists = queriesOf(point);
      const margins = lists.queries.map((query) =>
        point.memory
          ? Term.of(s.pick(query.positives).values).minus(
              trackedThreshold(point, s, query, options.topK, options.thresholdLr),
            )
          : s.pick(query.positives).minus(exactThreshold(s, query, options.topK)),
      );
      return softGains(point, s, lists, options)
        .times(Term.concat(margins).map(logistic(2)))
        .sum()
        .times(-1);
    },
  }),
});
