import { nonNegative } from '../components/fields.js';
import { initialAccumulatorOption, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { epsOption, lrOption } from './options.js';

export const adagrad: OptimizerDefinition = defineOptimizer({
  name: 'adagrad',
  summary: 'AdaGrad. On the server it is FedAdagrad.',
  options: {
    lr: lrOption(0.01),
    lrDecay: nonNegative(0, 'The step size is divided by 1 plus this times the steps taken.'),
    initialAccumulator: initialAccumulatorOption(0),
    eps: epsOption(1e-10),
  },
  serverDefaults: { lr: 0.03, eps: 1e-3 },
  keeps: SECOND_MOMENTS,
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
