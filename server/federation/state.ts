import type { Pool } from '../../shared/objectives/objective.js';
import type { PlainState } from '../../shared/plain-state.js';

/** An enrolled client as the method sees it. */
export type Member = {
  readonly id: string;
  /** x_i. The members' weights lie on the simplex. */
  weight: number;
  /** Rounds in which its reply counted. */
  rounds: number;
  /** The row count that it last claimed; 0 before its first reply. */
  rows: number;
  /** Whatever else the strategy keeps about it. */
  marks: Record<string, number>;
};

/** Everything that a run needs in order to go on, as plain data. */
export type FederationState = {
  /** Rounds completed. */
  round: number;
  weights: Float32Array;
  /** The running average of `weights`, which is evaluated and exported. */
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
};

/** Returns what puts the state back as it is now. Members are copied by hand, which is far quicker than cloning them. */
export function rememberState(state: FederationState): () => void {
  const members = state.members.map((member) => ({ ...member, marks: { ...member.marks } }));
  const rest = structuredClone({ ...state, members: [] });
  return () => Object.assign(state, rest, { members });
}
