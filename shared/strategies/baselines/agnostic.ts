import { positive } from '../../components/fields.js';
import { addScaled, mean } from '../../math/vectors.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { projectWeights, totalWeight } from '../weights.js';

/** Mohri et al., Agnostic Federated Learning. Losses are centred, so that an absence is not read as a loss of 0. */
export const agnostic: StrategyDefinition = defineStrategy({
  name: 'agnostic',
  summary: 'Agnostic federated learning: weight moves to the clients whose loss is highest.',
  options: { weightLr: positive(0.001, 'Step size of the client weights.') },

  server: ({ weightLr }) => ({
    request: () => ({ parts: ['move'] }),

    async aggregate({ weights, members, answered, replies }) {
      const total = totalWeight(answered);
      const coefficients = answered.map(({ weight }) => weight);
      if (total > 0) addScaled(weights, -1 / total, await replies.sum('move', coefficients));
      const meanLoss = mean(replies.losses);
      for (const [i, member] of answered.entries()) {
        member.weight += ((weightLr * members.length) / answered.length) * (replies.losses[i] - meanLoss);
      }
      projectWeights(members);
    },
  }),
});
