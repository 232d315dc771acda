import { hashKeys } from '../../shared/math/random.js';
import type { Member } from '../../shared/strategies/strategy.js';
import type { Participation } from '../../shared/task/participation.js';

/** Up to this many clients, every one takes part unless the task says otherwise. */
const DEFAULT_COHORT_SIZE = 100;

/** The clients of one attempt at a round. */
export interface Cohort {
  readonly attempt: number;
  /** In id order. */
  readonly invited: readonly Member[];
  /** The round closes once this many have replied. */
  readonly target: number;
}

/** Each client's random number depends on its id and `seed` alone, so it does not change with who else is there. */
export function sampleCohort(
  candidates: readonly Member[],
  participation: Participation,
  seed: number,
): Omit<Cohort, 'attempt'> {
  const { fraction, size = Math.max(DEFAULT_COHORT_SIZE, participation.quorum), overSelection, quorum } = participation;
  const draws = Float64Array.from(candidates, ({ id }) => hashKeys([id], seed) / 2 ** 32);
  const sampled =
    fraction === undefined ? Math.min(size, draws.length) : draws.filter((draw) => draw < fraction).length;
  const target = Math.max(sampled, Math.min(quorum > 1 ? quorum : 0, draws.length));
  const invitations = Math.min(draws.length, Math.ceil(target * (1 + overSelection) - 1e-9));
  const cutoff = invitations === 0 ? -1 : draws.toSorted()[invitations - 1];
  return { invited: candidates.filter((_, i) => draws[i] <= cutoff), target };
}
