import { nonNegative } from '../components/fields.js';
import { initialAccumulator, SCALES } from './moments.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { guard, rate } from './options.js';

export const adagrad: OptimizerDefinition = defineOptimizer({
  name: 'adagrad',
  summary: 'AdaGrad. On the server it is FedAdagrad.',
  options: {
    lr: rate(0.01),
    lrDecay: nonNegative(0, 'The step size is divided by 1 plus this times the steps taken.'),
    initialAccumulator: initialAccumulator(0),
    eps: guard(1e-10),
  },
  serverDefaults: { lr: 0.03, eps: 1e-3 },
  keeps: SCALES,
  step(step, { lrDecay, initialAccumulator, eps }) {
    const { w, g } = step;
    const v = step.vector('v', initialAccumulator);
    const size = step.lr / (1 + (step.count('vSteps') - 1) * lrDecay);
    for (let i = 0; i < w.length; i++) {
      const scale = v[i] + g[i] * g[i];
      w[i] -= (size * g[i]) / (Math.sqrt(scale) + eps);
      v[i] = scale;
    }
  },
});
