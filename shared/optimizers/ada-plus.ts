// "Ada+: A Generic Framework with More Adaptive Explicit Adjustment for Learning Rate" (anonymous authors).
import { positive } from '../components/fields.js';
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
    const peak = amsgrad ? step.vector('peak') : undefined;
    const [k1, k2] = unbias(step, beta1, beta2, biasCorrection);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const scale = beta2 * v[i] + (1 - beta2) * Math.abs(g[i]);
      const largest = peak ? Math.max(peak[i], scale) : scale;
      w[i] -= (lr * k1 * mean) / Math.sqrt(k2 * largest + offset);
      m[i] = mean;
      v[i] = scale;
      if (peak) peak[i] = largest;
    }
  },
});
