import { nonNegative } from '../components/fields.js';
import { clip } from '../math/scalars.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { placeOfRows, populationOf } from './parts/census.js';
import { pairWeights, reweightOption, unshortened } from './parts/pair-weights.js';
import { bothClasses, pairOptions, ranksClasses } from './parts/pairs.js';
import { softCounts } from './parts/precision.js';
import { scoresOf } from './parts/scores.js';
import { surrogateOf } from './parts/surrogates.js';
import { lookBackOf, track, trackerOptions } from './parts/trackers.js';

/** Minus the mean over positives of a soft precision. SOAP in Yang's book, section 6.4.2. */
export const ap: ObjectiveDefinition = defineRisk({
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
    ...ranksClasses(options),
    looksBack: lookBackOf(options),
    risk(point) {
      const [split, whole] = [bothClasses(point), populationOf(point.batch)];
      const curve = surrogateOf(options);
      const weights = pairWeights(split, options.reweight ? whole : unshortened(point, split, options.positiveRate));
      const [positives, all] = softCounts(scoresOf(point, options.scores), split, curve, weights);
      const place = placeOfRows(point.batch, split.positives, whole.positives.length);
      // A positive's pair with itself is a floor under both counts.
      const floor = curve(0, 0)[0] / whole.rows.length;
      // A moving average never falls below gamma times the batch's count. A corrected one that did would blow up 1 / u.
      const uAll = track(point, 'uAll', place, all, options, (u, i) =>
        Math.max(u, floor, options.gamma * all.values[i]),
      );
      const uPos = track(point, 'uPos', place, positives, options, (u, i) => clip(u, 0, uAll.values[i]));
      const pairs = all
        .minus(positives)
        .mean()
        .times(1 / (weights.negative * split.negatives.length));
      return pairs.times(options.aucWeight).minus(uPos.over(uAll).mean());
    },
  }),
});
