import type { Pool } from '../../shared/objectives/objective.js';
import type { PlainState } from '../../shared/plain-state.js';
import type { Member } from '../../shared/strategies/strategy.js';
import type { Metrics } from '../../shared/training/evaluate.js';

/** One line of a run's history. */
export interface RoundRecord {
  readonly round: number;
  readonly invited: number;
  readonly counted: number;
  /** The mean of the losses that clients reported. */
  readonly clientLoss: number | null;
  readonly validation?: Metrics;
  readonly test?: Metrics;
}

/** The running average as it was after one round. */
export type RoundModel = {
  readonly round: number;
  readonly weights: Float32Array;
  readonly threshold?: number;
};

/** The running average with the lowest validation loss so far. */
export type BestModel = RoundModel & {
  readonly loss: number;
  /** Its lead at the latest evaluation: `clear` beyond the noise, and `none` where it is worse on the task's own metric. */
  lead: 'none' | 'slight' | 'clear';
};

/** Everything that a run needs in order to go on, as plain data. */
export type FederationState = {
  /** Rounds completed. */
  round: number;
  weights: Float32Array;
  /** The running average of `weights`, which is what is evaluated. */
  average: Float32Array;
  /** Sorted by id, so that no sum depends on the order of enrolment. */
  members: Member[];
  strategy: PlainState;
  /** The validation loss before training, against which divergence is judged. */
  firstLoss: number;
  /** What a pooled objective hands to the next round. */
  pool?: Pool;
  /** The logit of `average` above which a row is positive, where the objective leaves that to be fitted. */
  threshold?: number;
  best?: BestModel;
};

/** Returns a function that puts the state back as it is now. Members are copied by hand, which is far quicker than cloning them. */
export function snapshotState(state: FederationState): () => void {
  const members = state.members.map((member) => ({ ...member, stats: { ...member.stats } }));
  const rest = structuredClone({ ...state, members: [] });
  return () => Object.assign(state, rest, { members });
}
