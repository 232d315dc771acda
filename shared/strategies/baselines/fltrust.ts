import { positive } from '../../components/fields.js';
import { addScaled, norm, sum } from '../../math/vectors.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { reportInfluence } from '../weights.js';
import { validationMove } from './validation-only.js';

/** Cao et al., FLTrust: Byzantine-robust Federated Learning via Trust Bootstrapping. */
export const fltrust: StrategyDefinition = defineStrategy({
  name: 'fltrust',
  summary: "Weights each update by its cosine with an update on the validation rows, and scales it to that one's norm.",
  options: { lr: positive(0.05, 'Step size of the SGD steps on the validation rows.') },
  partialMembers: true,

  server: ({ lr }, { localSteps }) => ({
    request: () => ({ parts: ['move'] }),

    async aggregate(step) {
      const { weights, replies } = step;
      const reference = await validationMove(step, localSteps, lr);
      const length = norm(reference);
      const lengths = (await replies.products('move', 'move')).map(Math.sqrt);
      const dots = await replies.dots('move', reference);
      const trusts = Array.from(dots, (dot, i) => (dot > 0 ? dot / (lengths[i] * length) : 0));
      const total = sum(trusts);
      const coefficients = trusts.map((trust, i) => (trust > 0 ? (trust / total) * (length / lengths[i]) : 0));
      addScaled(weights, -1, await replies.sum('move', coefficients));
      reportInfluence(step, trusts);
    },
  }),
});
