import { setImmediate } from 'node:timers/promises';
import type { Clock } from './clock.js';

/** A condition variable: the round loop waits on it, and whatever changes the awaited state calls `notify`. */
export class Waiter {
  private wake: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', () => this.notify(), { once: true });
  }

  notify(): void {
    this.wake?.();
  }

  /** Resolves when `condition` holds or the timeout passes, and rejects on abort. Only one caller may wait at a time. */
  async until(condition: () => boolean, timeoutMs?: number): Promise<void> {
    let timedOut = false;
    const onTimeout = (): void => {
      timedOut = true;
      this.notify();
    };
    const timer = timeoutMs === undefined ? undefined : this.clock.setTimer(timeoutMs, onTimeout);
    try {
      for (;;) {
        // Waiting one turn of the event loop checks the condition once for a whole burst of events.
        await setImmediate();
        this.signal.throwIfAborted();
        if (condition() || timedOut) return;
        await new Promise<void>((resolve) => {
          this.wake = resolve;
        });
      }
    } finally {
      timer?.cancel();
    }
  }
}
