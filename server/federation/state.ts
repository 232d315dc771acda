import type { Evidence } from '../../shared/findings/evidence.js';
import type { Finding } from '../../shared/findings/finding.js';
import type { Threshold } from '../../shared/metrics/classes.js';
import type { Pool } from '../../shared/objectives/objective.js';
import type { PlainState } from '../../shared/plain-state.js';
import type { Member } from '../../shared/strategies/strategy.js';
import type { Metrics } from '../../shared/training/evaluate.js';

/** One line of a run's history. */
export interface RoundRecord {
  readonly round: number;
  readonly invited: number;
  readonly counted: number;
  /** In an asynchronous run: the rounds that had ended since a counted reply's work was given, on average. */
  readonly staleness?: number;
  /** The mean of the losses that clients reported, by the clients' weights. */
  readonly clientLoss: number | null;
  readonly validation?: Metrics;
  readonly test?: Metrics;
}

/** The running average as it was after one round. */
export type RoundModel = {
  readonly round: number;
  readonly weights: Float32Array;
  readonly threshold?: Threshold;
};

/** The running average with the lowest validation loss so far, or with the highest `score`. */
export type BestModel = RoundModel & {
  readonly loss: number;
  /** Present where the task chooses its model by the metric. */
  readonly score?: number;
  /** Its lead at the latest evaluation: `clear` beyond the noise, and `none` where it is worse on the task's own metric. */
  lead: 'none' | 'slight' | 'clear';
};

/** A member's latest inspection. */
export type InspectionRecord = {
  readonly round: number;
  /** Whether its weight, or that of a label, was reduced then. */
  readonly distrusted: boolean;
  findings: readonly Finding[];
  /** Absent where it sent none, and for most members of a large run. */
  evidence?: Evidence;
};

/** A member, with what the coordinator has found out about it. */
export type RunMember = Member & {
  inspected?: InspectionRecord;
  /** It joined late and has not had its weight yet; or it has findings; or the round in which they cleared. */
  standing?: 'new' | 'flagged' | number;
};

/** Everything but its members that a run needs in order to go on, as plain data. */
export type FederationState = {
  /** Rounds completed. */
  round: number;
  weights: Float32Array;
  /** The running average of `weights`, which is what is evaluated. */
  average: Float32Array;
  /** The ids of the latest members to have answered. Absent until the strategy has weighed every member once. */
  recent?: string[];
  strategy: PlainState;
  /** The validation loss before training, against which divergence is judged. */
  firstLoss: number;
  /** What a pooled objective hands to the next round. */
  pool?: Pool;
  /** The logit of `average` above which a row is positive, where the objective leaves that to be fitted. */
  threshold?: Threshold;
  best?: BestModel;
};

/** Returns a function that puts the state back as it is now. */
export function snapshotState(state: FederationState): () => void {
  const copy = structuredClone(state);
  return () => Object.assign(state, copy);
}
