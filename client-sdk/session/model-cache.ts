import { SteelyardError } from '../../shared/errors.js';
import { type Deferred, deferred, withTimeout } from '../async.js';
import type { TrainedModel } from '../training/learner.js';

const FETCH_TIMEOUT_MS = 60_000;

interface Snapshot extends TrainedModel {
  readonly round: number;
}

/** The newest model that this device has. It is fetched only for a prediction, and once a round at most. */
export class ModelCache {
  private cached: Snapshot | undefined;
  private pendingFetch: Deferred<void> | undefined;

  /** `request` asks the coordinator, and says whether it could. */
  constructor(private readonly request: () => boolean) {}

  async current(round: number): Promise<TrainedModel> {
    if (this.cached === undefined || this.cached.round < round) {
      if (this.pendingFetch === undefined && this.request()) this.pendingFetch = deferred();
      await withTimeout(FETCH_TIMEOUT_MS, this.pendingFetch?.promise);
      this.stopWaiting();
    }
    if (this.cached !== undefined) return { weights: this.cached.weights, threshold: this.cached.threshold };
    throw new SteelyardError('There is no model on this device yet, and the coordinator is out of reach.');
  }

  receive(snapshot: Snapshot): void {
    this.cached = snapshot;
    this.stopWaiting();
  }

  clear(): void {
    this.cached = undefined;
  }

  stopWaiting(): void {
    this.pendingFetch?.resolve();
    this.pendingFetch = undefined;
  }
}
