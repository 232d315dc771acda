import { nonNegative } from '../components/fields.js';
import { clip } from '../math/scalars.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { classRankingBase, pairOptions, requireBothClasses } from './parts/pairs.js';
import { scoresOf } from './parts/scores.js';
import { intendedClassSizes, pairWeights, reweightOption, softCounts } from './parts/soft-counts.js';
import { rowSlots, sourceClasses } from './parts/splits.js';
import { surrogateOf } from './parts/surrogates.js';
import { previousWeightsUse, track, trackerOptions } from './parts/trackers.js';

/** Minus the mean over positives of a soft precision. SOAP in Yang's book, section 6.4.2. */
export const ap: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'ap',
  summary: 'Average precision, for very rare positives.',
  options: {
    ...pairOptions,
    reweight: reweightOption(false),
    aucWeight: nonNegative(
      0,
      'Factor on the mean loss of the pairs, which is added to give a slope where the ranking is poor.',
    ),
    ...trackerOptions,
  },
  taskDefaults: { positiveRate: 0.25, aucWeight: 0.2 },
  labels: 'classes',
  nonNegative: false,
  create: (options) => ({
    ...classRankingBase(options),
    usesPreviousWeights: previousWeightsUse(options),
    risk(point) {
      const [split, whole] = [requireBothClasses(point), sourceClasses(point.batch)];
      const pairLoss = surrogateOf(options);
      const weights = pairWeights(
        split,
        options.reweight ? whole : intendedClassSizes(point, split, options.positiveRate),
      );
      const [positives, all] = softCounts(scoresOf(point, options.scores), split, pairLoss, weights);
      const slots = rowSlots(point.batch, split.positives, whole.positives.length);
      // Both counts include the positive's pair with itself, which is therefore their lower bound.
      const floor = pairLoss(0, 0)[0] / whole.rows.length;
      // A moving average never falls below gamma times the batch's count. A corrected one that did would blow up 1 / u.
      const uAll = track(point, 'uAll', slots, all, options, (u, i) =>
        Math.max(u, floor, options.gamma * all.values[i]),
      );
      const uPos = track(point, 'uPos', slots, positives, options, (u, i) => clip(u, 0, uAll.values[i]));
      const pairs = all
        .minus(positives)
        .mean()
        .times(1 / (weights.negative * split.negatives.length));
      return pairs.times(options.aucWeight).minus(uPos.over(uAll).mean());
    },
  }),
});
