// "A decreasing scaling transition scheme from Adam to SGD", by Zeng, Liu, Jiang and Xu.

import { nonNegative, positive, positiveFraction } from '../components/fields.js';
import { adamOptions, biasCorrections, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';

export const dstAdam: OptimizerDefinition = defineOptimizer({
  name: 'dst-adam',
  summary: 'Starts as Adam and soon turns into momentum SGD with a falling step size.',
  options: {
    ...adamOptions,
    lrUpper: positive(5, 'First step size of the SGD part: the one to tune.'),
    lrLower: nonNegative(0.005, 'Its last step size.'),
    finalScale: positiveFraction(1e-8, "Adam's share at the end."),
  },
  taskDefaults: { lrUpper: 0.3 },
  serverDefaults: { lrUpper: 3, lrLower: 1 },
  needs: ['totalSteps'],
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, eps, lrUpper, lrLower, finalScale }) {
    const { w, g, lr, factor } = step;
    const m = step.vector('m');
    const v = step.vector('v');
    const [correction1, correction2] = biasCorrections(step, beta1, beta2);
    const progress = Math.min((step.elapsed + 1) / step.context.totalSteps, 1);
    const mix = finalScale ** progress;
    const adaptive = mix * lr * correction1;
    const plain = (1 - mix) * factor * (lrUpper + (lrLower - lrUpper) * progress);
    for (let i = 0; i < w.length; i++) {
      const mean = beta1 * m[i] + (1 - beta1) * g[i];
      const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
      w[i] -= (adaptive / (Math.sqrt(correction2 * scale) + eps) + plain) * mean;
      m[i] = mean;
      v[i] = scale;
    }
  },
});
