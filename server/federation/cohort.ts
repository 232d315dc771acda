import { hashKeys } from '../../shared/math/random.js';
import type { Participation } from '../../shared/task/participation.js';
import type { Member } from './state.js';

/** Up to this many clients, every one takes part unless the task says otherwise. */
const DEFAULT_COHORT = 100;

export interface Cohort {
  /** In id order. */
  readonly invited: readonly Member[];
  /** The round closes once this many have replied. */
  readonly target: number;
}

/** Each client's lot depends on its id and `draw` alone, so it does not change with who else is there. */
export function sampleCohort(candidates: readonly Member[], participation: Participation, draw: number): Cohort {
  const { fraction, size = Math.max(DEFAULT_COHORT, participation.quorum), overSelection, quorum } = participation;
  const lots = Float64Array.from(candidates, ({ id }) => hashKeys([id], draw) / 2 ** 32);
  const target = fraction === undefined ? Math.min(size, lots.length) : lots.filter((lot) => lot < fraction).length;
  const wanted = Math.max(target, Math.min(quorum > 1 ? quorum : 0, lots.length));
  const invitations = Math.min(lots.length, Math.ceil(wanted * (1 + overSelection) - 1e-9));
  const cut = invitations === 0 ? -1 : lots.toSorted()[invitations - 1];
  return { invited: candidates.filter((_, i) => lots[i] <= cut), target: wanted };
}
