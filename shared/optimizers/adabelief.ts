import { adamOptions, biasCorrections, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';

export const adabelief: OptimizerDefinition = defineOptimizer({
  name: 'adabelief',
  summary: "Adam scaled by the gradient's distance from its average.",
  options: adamOptions,
  serverDefaults: { lr: 0.01 },
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, eps }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v');
    const [correction1, correction2] = biasCorrections(step, beta1, beta2);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const residual = g[i] - mean;
      const scale = beta2 * v[i] + (1 - beta2) * residual * residual + eps;
      w[i] -= (lr * correction1 * mean) / (Math.sqrt(correction2 * scale) + eps);
      m[i] = mean;
      v[i] = scale;
    }
  },
});
