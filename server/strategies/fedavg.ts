import { addScaled, sum } from '../../shared/math/vectors.js';
import { fedavg } from '../../shared/task/strategies/fedavg.js';
import type { Member } from '../federation/state.js';
import { defineStrategy, type StrategyDefinition } from './strategy.js';
import { normalize } from './weights.js';

export const fedavgRule: StrategyDefinition = defineStrategy(fedavg, ({ weighting }) => {
  function shareOf({ id, rows }: Member): number {
    if (weighting === 'size') return rows;
    if (weighting === 'equal') return 1;
    return Object.hasOwn(weighting, id) ? weighting[id] : 0;
  }

  return {
    initialState: () => ({}),
    request: (member) => (weighting === 'size' || shareOf(member) > 0 ? { parts: ['move'] } : undefined),

    async update({ weights, members, answered, replies }) {
      const shares = answered.map(shareOf);
      const total = sum(shares);
      addScaled(
        weights,
        -1,
        await replies.sum(
          'move',
          shares.map((share) => share / total),
        ),
      );
      for (const member of members) member.weight = shareOf(member);
      normalize(members);
    },
  };
});
