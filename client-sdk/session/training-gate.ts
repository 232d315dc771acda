import { messageOf, SteelyardError } from '../../shared/errors.js';
import type { JoinOptions } from '../api.js';
import { withTimeout } from '../async.js';

const POLL_INTERVAL_MS = 1000;
const ANSWER_TIMEOUT_MS = 10_000;

/** Whether the application lets this device train: `pause`, `resume` and the `mayTrain` hook. */
export class TrainingGate {
  private paused = false;
  private allowed = true;
  private closed = false;
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly mayTrain: JoinOptions['mayTrain'],
    private readonly onChange: () => void,
    private readonly onError: (error: Error) => void,
  ) {}

  /** Why the device does not train, if it does not. */
  get pauseReason(): string | undefined {
    if (this.paused) return 'it is paused';
    return this.allowed ? undefined : 'the device may not train now';
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    this.onChange();
  }

  /** Calls `mayTrain`, and polls it while it refuses. A timeout or an error counts as a refusal. */
  async check(): Promise<void> {
    if (this.mayTrain === undefined) return;
    let allowed = false;
    try {
      allowed = Boolean(await withTimeout(ANSWER_TIMEOUT_MS, this.mayTrain()));
    } catch (error) {
      if (this.allowed) this.onError(new SteelyardError(`mayTrain failed: ${messageOf(error)}`, { cause: error }));
    }
    if (this.closed) return;
    clearTimeout(this.timer);
    if (!allowed) this.timer = setTimeout(() => this.check(), POLL_INTERVAL_MS);
    this.allowed = allowed;
    this.onChange();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }
}
