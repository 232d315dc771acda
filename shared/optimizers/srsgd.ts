// "Scheduled Restart Momentum for Accelerated Stochastic Gradient Descent", equation 3.2.

import * as z from 'zod';
import { count } from '../components/fields.js';
import { addScaled, blend } from '../math/vectors.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { lrOption } from './options.js';

export const srsgd: OptimizerDefinition = defineOptimizer({
  name: 'srsgd',
  summary: "Nesterov's growing momentum, restarted on a schedule.",
  options: {
    lr: lrOption(0.1),
    restartEvery: count(30, 'Steps between restarts.'),
    restartGrowth: z.number().min(1).default(1).describe('Each tenfold fall of the schedule adds this less 1 periods.'),
  },
  taskDefaults: { lr: 0.03 },
  serverDefaults: { lr: 1 },
  // A round is a restart, unless rounds are so short that the momentum would never grow.
  keeps: ({ restartEvery }, localSteps) => (5 * localSteps <= restartEvery ? ['lead', 'k', 'period'] : []),
  step(step, { restartEvery, restartGrowth }) {
    const { w, g, lr, factor } = step;
    const stage = factor > 0 ? Math.floor(1e-9 - Math.log10(factor)) : 0;
    const period = Math.round(restartEvery * (1 + (restartGrowth - 1) * stage));
    const k = period === step.number('period') ? step.number('k') : 0;
    const momentum = k / (k + 3);
    // w - v in the paper's terms: a difference stays true when the weights jump.
    const lead = step.vector('lead');
    blend(lead, momentum, -momentum * lr, g);
    blend(g, -lr, 1, lead);
    addScaled(w, 1, g);
    step.state.k = (k + 1) % period;
    step.state.period = period;
  },
});
