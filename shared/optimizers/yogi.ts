import { ADAM_ON_SERVER, adamOptions, biasCorrection, initialAccumulator, SCALES, unbias } from './moments.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { guard, rate } from './options.js';

export const yogi: OptimizerDefinition = defineOptimizer({
  name: 'yogi',
  summary: 'Adam with a scale that changes additively. On the server it is FedYogi.',
  options: {
    ...adamOptions,
    lr: rate(0.01),
    eps: guard(1e-3),
    initialAccumulator: initialAccumulator(1e-6),
    biasCorrection: biasCorrection(true),
  },
  taskDefaults: { lr: 0.003 },
  serverDefaults: ADAM_ON_SERVER,
  keeps: SCALES,
  step(step, { beta1, beta2, eps, initialAccumulator, biasCorrection }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v', initialAccumulator);
    const [k1, k2] = unbias(step, beta1, beta2, biasCorrection);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const square = g[i] * g[i];
      const sign = Number(square > v[i]) - Number(square < v[i]);
      const scale = v[i] + (1 - beta2) * sign * square;
      w[i] -= (lr * k1 * mean) / (Math.sqrt(k2 * scale) + eps);
      m[i] = mean;
      v[i] = scale;
    }
  },
});
