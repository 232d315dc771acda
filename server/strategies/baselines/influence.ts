import { sum } from '../../../shared/math/vectors.js';
import type { AggregationStep } from '../strategy.js';
import { normalizeWeights } from '../weights.js';

const MEMORY = 10;

/**
 * For rules that weigh each round afresh. What they report as a member's weight is its recent mean share of a round,
 * which has no effect on training.
 */
export function reportInfluence({ members, answered }: AggregationStep<unknown>, shares: readonly number[]): void {
  const total = sum(shares) || 1;
  for (const [i, { marks, rounds }] of answered.entries()) {
    const before = marks.influence ?? 0;
    marks.influence = before + ((shares[i] * answered.length) / total - before) / Math.min(MEMORY, rounds);
  }
  for (const member of members) member.weight = member.marks.influence ?? 1;
  normalizeWeights(members);
}
