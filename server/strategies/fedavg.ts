import { addScaled, sum } from '../../shared/math/vectors.js';
import { fedavg } from '../../shared/task/strategies/fedavg.js';
import type { Member } from '../federation/state.js';
import { type AggregationStep, defineStrategy, type StrategyDefinition } from './strategy.js';
import { normalizeWeights } from './weights.js';

/** Moves the model by the mean of the clients' moves, each counting for its share. */
export async function averageMoves(
  step: AggregationStep<unknown>,
  shareOf: (member: Member) => number,
  rate = 1,
): Promise<void> {
  const { weights, members, answered, replies } = step;
  const total = sum(answered.map(shareOf));
  const coefficients = answered.map((member) => shareOf(member) / total);
  addScaled(weights, -rate, await replies.sum('move', coefficients));
  for (const member of members) member.weight = shareOf(member);
  normalizeWeights(members);
}

export const fedavgRule: StrategyDefinition = defineStrategy(fedavg, ({ weighting }) => {
  function shareOf({ id, rows }: Member): number {
    if (weighting === 'size') return rows;
    if (weighting === 'equal') return 1;
    return Object.hasOwn(weighting, id) ? weighting[id] : 0;
  }

  return {
    initialState: () => ({}),
    request: (member) => (weighting === 'size' || shareOf(member) > 0 ? { parts: ['move'] } : undefined),
    aggregate: (step) => averageMoves(step, shareOf),
  };
});
