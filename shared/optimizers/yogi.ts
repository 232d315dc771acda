import {
  ADAM_SERVER_DEFAULTS,
  adamOptions,
  biasCorrectionOption,
  biasCorrections,
  initialAccumulatorOption,
  SECOND_MOMENTS,
} from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { epsOption, lrOption } from './options.js';

export const yogi: OptimizerDefinition = defineOptimizer({
  name: 'yogi',
  summary: 'Adam with a scale that changes additively. On the server it is FedYogi.',
  options: {
    ...adamOptions,
    lr: lrOption(0.01),
    eps: epsOption(1e-3),
    initialAccumulator: initialAccumulatorOption(1e-6),
    biasCorrection: biasCorrectionOption(true),
  },
  taskDefaults: { lr: 0.003 },
  serverDefaults: ADAM_SERVER_DEFAULTS,
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, eps, initialAccumulator, biasCorrection }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v', initialAccumulator);
    const [correction1, correction2] = biasCorrections(step, beta1, beta2, biasCorrection);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const square = g[i] * g[i];
      const sign = Number(square > v[i]) - Number(square < v[i]);
      const scale = v[i] + (1 - beta2) * sign * square;
      w[i] -= (lr * correction1 * mean) / (Math.sqrt(correction2 * scale) + eps);
      m[i] = mean;
      v[i] = scale;
    }
  },
});
