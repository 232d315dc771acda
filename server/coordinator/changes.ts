import { setImmediate } from 'node:timers/promises';

/** setTimeout takes anything longer for 1 ms. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function after(milliseconds: number, action: () => void): NodeJS.Timeout {
  return setTimeout(action, Math.min(milliseconds, LONGEST_TIMER_MS));
}

/** Lets the round loop sleep until something that it waits for may have happened. */
export class Changes {
  private wake: (() => void) | undefined;

  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener('abort', () => this.notify(), { once: true });
  }

  notify(): void {
    this.wake?.();
  }

  /** Resolves when `condition` holds or the time is up, and rejects on abort. One wait at a time. */
  async until(condition: () => boolean, milliseconds?: number): Promise<void> {
    let timeIsUp = false;
    const ring = (): void => {
      timeIsUp = true;
      this.notify();
    };
    const timer = milliseconds === undefined ? undefined : after(milliseconds, ring);
    try {
      for (;;) {
        // One look serves a whole burst of events.
        await setImmediate();
        this.signal.throwIfAborted();
        if (condition() || timeIsUp) return;
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    } finally {
      clearTimeout(timer);
    }
  }
}
