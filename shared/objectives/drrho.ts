import * as z from 'zod';
import { positive } from '../components/fields.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { entropicRisk } from './parts/entropic.js';
import { excessLosses, robustMetrics, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { smoothingNeeds, tailOptions, tailRisk } from './parts/tails.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** kl-dro or cvar of L - Lref. Yang's book, section 6.9. */
export const drrho: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'drrho',
  summary: 'Gives more weight to the rows on which the model does worst against the starting model.',
  options: {
    risk: z.enum(['kl-dro', 'cvar']).default('kl-dro').describe('What is taken of the excess losses.'),
    temperature: positive(1, 'For kl-dro: lower is nearer the maximum.'),
    ...tailOptions,
    ...rowLossOptions,
    ...averageOptions,
  },
  labels: 'classes',
  nonNegative: false,
  create: (options) => ({
    needs: { reference: true, ...rowLossNeeds(options.loss), ...(options.risk === 'cvar' && smoothingNeeds(options)) },
    usesPreviousWeights: options.risk === 'cvar' ? undefined : 'after-absence',
    risk(point) {
      const excess = excessLosses(point, options.loss);
      if (options.risk === 'cvar') return tailRisk(point, excess, options);
      return entropicRisk(point, 'logU', excess, options.temperature, logEma(options));
    },
    computeMetrics: (point) => robustMetrics(point, options.loss, options.tailFraction),
  }),
});
