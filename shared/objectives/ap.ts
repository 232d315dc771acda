import { clip } from '../math/scalars.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { placeOfRows, populationOf } from './parts/census.js';
import { bothClasses, pairOptions, pairWeights, ranksClasses, reweightOption, surrogateOf } from './parts/pairs.js';
import { softCounts } from './parts/precision.js';
import { lookBackOf, track, trackerOptions } from './parts/trackers.js';

/** Minus the mean over positives of a soft precision. SOAP in Yang's book, section 6.4.2. */
export const ap: ObjectiveDefinition = defineRisk({
  name: 'ap',
  summary: 'Average precision, for very rare positives.',
  options: { ...pairOptions, reweight: reweightOption, ...trackerOptions },
  labels: 'classes',
  nonNegative: false,
  create: (options) => ({
    ...ranksClasses(options),
    looksBack: lookBackOf(options),
    risk(point) {
      const [split, whole] = [bothClasses(point), populationOf(point.batch)];
      const curve = surrogateOf(options);
      const weights = pairWeights(split, options.reweight ? whole : undefined);
      const [positives, all] = softCounts(point, split, options.scores, curve, weights);
      const place = placeOfRows(point.batch, split.positives, whole.positives.length);
      // A positive's pair with itself is a floor under both counts.
      const floor = curve(0, 0)[0] / whole.rows.length;
      const uAll = track(point, 'uAll', place, all, options, (u) => Math.max(u, floor));
      const uPos = track(point, 'uPos', place, positives, options, (u, i) => clip(u, 0, uAll.values[i]));
      return uPos.over(uAll).mean().times(-1);
    },
  }),
});
