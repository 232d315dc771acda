// "Ada+: A Generic Framework with More Adaptive Explicit Adjustment for Learning Rate" (anonymous authors).
import { positive } from '../task/fields.js';
import { adamOptions, amsgrad, biasCorrection, SCALES, unbias } from './moments.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { rate } from './options.js';

export const adaPlus: OptimizerDefinition = defineOptimizer({
  name: 'ada-plus',
  summary: 'Momentum scaled gently, by the root of the mean absolute gradient.',
  options: {
    lr: rate(0.1),
    beta1: adamOptions.beta1,
    beta2: adamOptions.beta2,
    offset: positive(0.125, 'Added under the root.'),
    amsgrad: amsgrad(true),
    biasCorrection: biasCorrection(true),
  },
  taskDefaults: { lr: 0.02 },
  serverDefaults: { lr: 0.5 },
  keeps: SCALES,
  step(step, { beta1, beta2, offset, amsgrad, biasCorrection }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v');
    const peak = amsgrad ? step.vector('peak') : v;
    const [k1, k2] = unbias(step, beta1, beta2, biasCorrection);
    for (let i = 0; i < w.length; i++) {
      m[i] = beta1 * m[i] + (1 - beta1) * g[i];
      v[i] = beta2 * v[i] + (1 - beta2) * Math.abs(g[i]);
      peak[i] = Math.max(peak[i], v[i]);
      w[i] -= (lr * k1 * m[i]) / Math.sqrt(k2 * peak[i] + offset);
    }
  },
});
