import { adamOptions, SCALES, unbias } from './moments.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';

export const adabelief: OptimizerDefinition = defineOptimizer({
  name: 'adabelief',
  summary: "Adam scaled by the gradient's distance from its average.",
  options: adamOptions,
  serverDefaults: { lr: 0.01 },
  keeps: SCALES,
  step(step, { beta1, beta2, eps }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v');
    const [k1, k2] = unbias(step, beta1, beta2);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const surprise = g[i] - mean;
      const scale = beta2 * v[i] + (1 - beta2) * surprise * surprise + eps;
      w[i] -= (lr * k1 * mean) / (Math.sqrt(k2 * scale) + eps);
      m[i] = mean;
      v[i] = scale;
    }
  },
});
