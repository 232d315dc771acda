// "Ada+: A Generic Framework with More Adaptive Explicit Adjustment for Learning Rate" (anonymous authors).
import { positive } from '../components/fields.js';
import { adamOptions, amsgradOption, biasCorrectionOption, biasCorrections, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { lrOption } from './options.js';

export const adaPlus: OptimizerDefinition = defineOptimizer({
  name: 'ada-plus',
  summary: 'Momentum scaled gently, by the root of the mean absolute gradient.',
  options: {
    lr: lrOption(0.1),
    beta1: adamOptions.beta1,
    beta2: adamOptions.beta2,
    offset: positive(0.125, 'Added under the root.'),
    amsgrad: amsgradOption(true),
    biasCorrection: biasCorrectionOption(true),
  },
  taskDefaults: { lr: 0.02 },
  serverDefaults: { lr: 0.5 },
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, offset, amsgrad, biasCorrection }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v');
    const maxV = amsgrad ? step.vector('peak') : undefined;
    const [correction1, correction2] = biasCorrections(step, beta1, beta2, biasCorrection);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const scale = beta2 * v[i] + (1 - beta2) * Math.abs(g[i]);
      const largest = maxV ? Math.max(maxV[i], scale) : scale;
      w[i] -= (lr * correction1 * mean) / Math.sqrt(correction2 * largest + offset);
      m[i] = mean;
      v[i] = scale;
      if (maxV) maxV[i] = largest;
    }
  },
});
