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
      const square = g[i] * g[i];
      m[i] = beta1 * m[i] + (1 - beta1) * g[i];
      v[i] += (1 - beta2) * Math.sign(square - v[i]) * square;
      w[i] -= (lr * k1 * m[i]) / (Math.sqrt(k2 * v[i]) + eps);
    }
  },
});
