import { positive, positiveFraction } from '../components/fields.js';
import { clip } from '../math/scalars.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { placeOfRows } from './parts/census.js';
import { WHOLE } from './parts/memory.js';
import { pairOptions, ranksClasses } from './parts/pairs.js';
import { minTprOption, partialArea } from './parts/partial-areas.js';
import { tailMeans } from './parts/tails.js';
import { pairTails } from './pauc-one-way-cvar.js';

/** The tail mean over positives of pauc-one-way-cvar's terms. STACO in Yang's book, section 6.4.3. */
export const paucTwoWayCvar: ObjectiveDefinition = defineRisk({
  name: 'pauc-two-way-cvar',
  summary: 'The AUC within exact bounds on recall and on the false-positive rate.',
  options: {
    maxFpr: positiveFraction(0.5, 'The highest false-positive rate that matters.'),
    minTpr: minTprOption('The lowest recall that matters.'),
    thresholdLr: positive(0.1, 'Step size of the thresholds.'),
    dualLr: positive(0.1, "Step size of each positive's weight."),
    ...pairOptions,
  },
  taskDefaults: { scores: 'sigmoid' },
  labels: 'classes',
  nonNegative: false,
  create: (options) => ({
    ...ranksClasses(options, { kinked: 'the objective "pauc-two-way"' }),
    risk(point) {
      const { memory, batch } = point;
      const { tails, positives } = pairTails(point, options);
      const share = 1 - options.minTpr;
      if (memory === undefined) return tailMeans(tails, share);
      const nu = memory.variable('nuOuter', WHOLE, 0, ([old], [slope]) => [old - options.thresholdLr * slope]);
      const excess = tails.minus(nu).times(1 / share);
      const place = placeOfRows(batch, positives);
      const duals = memory.read('dual', place, 1).map((old, i) => clip(old + options.dualLr * excess.values[i], 0, 1));
      memory.write('dual', place, duals);
      return excess.times(duals).mean().plus(nu);
    },
    figures: partialArea(options),
  }),
});
