import { projectOntoSimplex } from '../../shared/math/projections.js';
import { sum } from '../../shared/math/vectors.js';
import type { Member } from '../federation/state.js';

export function totalWeight(members: readonly Member[]): number {
  return sum(members.map(({ weight }) => weight));
}

/** Scales the weights to sum to 1; where all are 0 they become equal. */
export function normalizeWeights(members: readonly Member[]): void {
  const total = totalWeight(members);
  for (const member of members) member.weight = total > 0 ? member.weight / total : 1 / members.length;
}

export function projectWeights(members: readonly Member[]): void {
  const x = Float64Array.from(members, ({ weight }) => weight);
  projectOntoSimplex(x);
  for (const [i, member] of members.entries()) member.weight = x[i];
}

/** 1 / sum of squared weights: the number of equal members that would be as even. */
export function effectiveClients(members: readonly Member[]): number {
  return members.length === 0 ? 0 : 1 / sum(members.map(({ weight }) => weight ** 2));
}
