import { addScaled, mean } from '../../../shared/math/vectors.js';
import { agnostic } from '../../../shared/task/strategies/rivals.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';
import { projectWeights, totalWeight } from '../weights.js';

/** Mohri et al., Agnostic Federated Learning. Losses are centred, so that an absence is not read as a loss of 0. */
export const agnosticRule: StrategyDefinition = defineStrategy(agnostic, ({ weightLr }) => ({
  initialState: () => ({}),
  request: () => ({ parts: ['move'] }),

  async aggregate({ weights, members, answered, replies }) {
    const mass = totalWeight(answered);
    if (mass > 0)
      addScaled(
        weights,
        -1 / mass,
        await replies.sum(
          'move',
          answered.map(({ weight }) => weight),
        ),
      );
    const usual = mean(replies.losses);
    for (const [i, member] of answered.entries()) {
      member.weight += ((weightLr * members.length) / answered.length) * (replies.losses[i] - usual);
    }
    projectWeights(members);
  },
}));
