import { positive, positiveFraction } from '../components/fields.js';
import { clip } from '../math/scalars.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { GLOBAL_SLOT } from './parts/memory.js';
import { classRankingBase, pairOptions } from './parts/pairs.js';
import { minTprOption, partialAucMetrics } from './parts/partial-auc.js';
import { rowSlots } from './parts/splits.js';
import { tailMeans } from './parts/tails.js';
import { pairTails } from './pauc-one-way-cvar.js';

/** The tail mean over positives of pauc-one-way-cvar's terms. STACO in Yang's book, section 6.4.3. */
export const paucTwoWayCvar: ObjectiveDefinition = defineObjectiveWithL2({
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
    ...classRankingBase(options, { smoothAlternative: 'the objective "pauc-two-way"' }),
    risk(point) {
      const { memory, batch } = point;
      const { tails, positives } = pairTails(point, options);
      const share = 1 - options.minTpr;
      if (memory === undefined) return tailMeans(tails, share);
      const nu = memory.variable('nuOuter', GLOBAL_SLOT, 0, ([old], [derivative]) => [
        old - options.thresholdLr * derivative,
      ]);
      const excess = tails.minus(nu).times(1 / share);
      const slots = rowSlots(batch, positives);
      const duals = memory.read('dual', slots, 1).map((old, i) => clip(old + options.dualLr * excess.values[i], 0, 1));
      memory.write('dual', slots, duals);
      return excess.times(duals).mean().plus(nu);
    },
    computeMetrics: partialAucMetrics(options),
  }),
});
