import { nonNegative } from '../../components/fields.js';
import { addScaled, dot } from '../../math/vectors.js';
import type { Loss } from '../../optimizers/loss.js';
import { averageMoves } from '../fedavg.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';

/** loss(w) + mu |w - start|^2 / 2 */
function withProximalTerm(loss: Loss, mu: number, start: Float32Array): Loss {
  return {
    async evaluate(w, into) {
      const { value, gradient } = await loss.evaluate(w, into);
      const offset = w.slice();
      addScaled(offset, -1, start);
      addScaled(gradient, mu, offset);
      return { value: value + (mu * dot(offset, offset)) / 2, gradient };
    },
    async hvp(w, v, into) {
      const product = await loss.hvp(w, v, into);
      addScaled(product, mu, v);
      return product;
    },
  };
}

/** Li et al., Federated Optimization in Heterogeneous Networks. */
export const fedprox: StrategyDefinition = defineStrategy({
  name: 'fedprox',
  summary: 'fedavg with a proximal term that keeps local steps near the global model.',
  options: { mu: nonNegative(0.01, 'Coefficient of the proximal term.') },
  sends: { proximal: 'number' },
  changesLocal: 'loss',
  partialMembers: true,
  takesStaleReplies: true,

  server: ({ mu }) => ({
    request: () => ({ parts: ['move'], proximal: mu }),
    aggregate: (step) => averageMoves(step, ({ rows }) => rows),
  }),

  client: ({ weights, received: { proximal } }) => ({
    localLoss: (loss) => (proximal > 0 ? withProximalTerm(loss, proximal, weights) : loss),
  }),
});
