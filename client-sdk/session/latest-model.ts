import { SteelyardError } from '../../shared/errors.js';
import type { TrainedModel } from '../training/learner.js';
import { type Deferred, deferred, within } from './waits.js';

const FETCH_TIMEOUT_MS = 60_000;

interface Snapshot extends TrainedModel {
  readonly round: number;
}

/** The newest model that this device has. It is fetched only for a prediction, and once a round at most. */
export class LatestModel {
  private held: Snapshot | undefined;
  private arrival: Deferred<void> | undefined;

  /** `request` asks the coordinator, and says whether it could. */
  constructor(private readonly request: () => boolean) {}

  async current(round: number): Promise<TrainedModel> {
    if (this.held === undefined || this.held.round < round) {
      if (this.arrival === undefined && this.request()) this.arrival = deferred();
      await within(FETCH_TIMEOUT_MS, this.arrival?.promise);
      this.stopWaiting();
    }
    if (this.held !== undefined) return { weights: this.held.weights, threshold: this.held.threshold };
    throw new SteelyardError('There is no model on this device yet, and the coordinator is out of reach.');
  }

  receive(snapshot: Snapshot): void {
    this.held = snapshot;
    this.stopWaiting();
  }

  forget(): void {
    this.held = undefined;
  }

  stopWaiting(): void {
    this.arrival?.resolve();
    this.arrival = undefined;
  }
}
