import { addScaled } from '../math/vectors.js';
import { positive } from '../task/fields.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';

export const sgd: OptimizerDefinition = defineOptimizer({
  name: 'sgd',
  summary: 'Stochastic gradient descent.',
  options: { lr: positive(0.1, 'Step size.') },
  taskDefaults: { lr: 0.05 },
  create({ lr }, _context, state) {
    let scratch: Float32Array | undefined;
    return {
      state,
      async step(w, loss) {
        scratch ??= new Float32Array(w.length);
        addScaled(w, -lr, (await loss.evaluate(w, scratch)).gradient);
      },
    };
  },
});
