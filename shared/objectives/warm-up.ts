import type { Choice } from '../components/registry.js';
import { crossEntropy } from './cross-entropy.js';

/** What every party minimises in a task's first `warmUpRounds` rounds. */
export const WARM_UP_OBJECTIVE: Choice = { name: crossEntropy.name };

export function isWarmUp({ warmUpRounds = 0 }: { readonly warmUpRounds?: number }, round: number): boolean {
  return round <= warmUpRounds;
}
