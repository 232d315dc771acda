import * as z from 'zod';
import { positive, positiveFraction } from '../components/fields.js';
import { clip } from '../math/scalars.js';
import { indices } from '../math/vectors.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { withAuxiliaries } from './parts/auxiliaries.js';
import { solveTemperatures } from './parts/entropic.js';
import { rowSlots } from './parts/splits.js';
import { averageOptions, logEma, trackLog } from './parts/trackers.js';
import { contrastiveBase, contrastivePairs, viewOptions } from './parts/views.js';

/**
 * Qiu et al., "Not All Semantics are Created Equal". The step in tau lacks equation 13's 1/n, which would freeze
 * it.
 */
export const isogclr: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'isogclr',
  summary: 'Learns embeddings without labels, with a temperature for each row.',
  options: {
    negatives: z.enum(['both', 'other']).default('both').describe('Which views of the other rows are negatives.'),
    rho: positive(0.3, 'Higher gives lower temperatures.'),
    innerRate: positiveFraction(0.8, 'Weight of the new batch in a tracked mean.'),
    momentumRate: positiveFraction(0.9, "Weight of the new slope in a temperature's momentum."),
    tauInit: positive(0.7, 'The first temperature.'),
    tauMin: positive(0.05, 'The least temperature.'),
    tauMax: positive(1, 'The highest temperature.'),
    tauLr: positive(0.03, 'Step size of the temperatures.'),
    maxAge: averageOptions.maxAge,
    ...viewOptions,
  },
  labels: 'none',
  nonNegative: false,
  create: ({ rho, tauMin, tauMax, ...options }) => ({
    ...contrastiveBase(options),
    checkTask({ batchSize }) {
      if (tauMin > tauMax) return 'has a "tauMin" above its "tauMax"';
      const negatives = (batchSize - 1) * (options.negatives === 'both' ? 2 : 1);
      if (rho < Math.log(negatives)) return undefined;
      return `would drive every temperature down to "tauMin": "rho" must be below the log of a row's ${negatives} negatives. Lower it, or raise "batchSize"`;
    },
    risk(point) {
      const { rows, memory } = point;
      const { twins, others, width } = contrastivePairs(point, rows, options.negatives === 'both' ? 0 : rows);
      const slots = rowSlots(point.batch, [...indices(rows)]);
      const rule = logEma({ gamma: options.innerRate, maxAge: options.maxAge });
      return withAuxiliaries(point, others.minus(twins), {
        name: 'tau',
        slots,
        initial: new Array(rows).fill(clip(options.tauInit, tauMin, tauMax)),
        separable: true,
        risk: (losses, tau) =>
          trackLog(point, 'logS', slots, losses.over(tau).logMeanExp(width), rule).plus(rho).times(tau).mean(),
        solve: (losses) => solveTemperatures(losses, width, rho, tauMin, tauMax),
        advance(tau, gradient) {
          const before = memory?.read('tauMomentum', slots, 0) ?? gradient;
          const momentum = before.map((old, i) => old + options.momentumRate * (rows * gradient[i] - old));
          memory?.write('tauMomentum', slots, momentum);
          return tau.map((value, i) => clip(value - options.tauLr * momentum[i], tauMin, tauMax));
        },
      });
    },
  }),
});
