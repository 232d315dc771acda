import { setImmediate } from 'node:timers/promises';
import type { Clock, Timer } from '../../server/coordinator/time/clock.js';

export const FAKE_EPOCH_MS = Date.UTC(2030, 0, 1);

/** A clock that moves only when a test advances it. */
export class FakeClock implements Clock {
  private time = 0;
  private readonly timers = new Set<{ due: number; callback: () => void }>();

  get pendingTimers(): number {
    return this.timers.size;
  }

  now(): number {
    return this.time;
  }

  epochMs(): number {
    return FAKE_EPOCH_MS + this.time;
  }

  setTimer(delayMs: number, callback: () => void): Timer {
    const timer = { due: this.time + delayMs, callback };
    this.timers.add(timer);
    return { cancel: () => this.timers.delete(timer) };
  }

  /** Fires the timers that fall due, in order, and lets the coordinator react to each. */
  async advance(milliseconds: number): Promise<void> {
    const end = this.time + milliseconds;
    for (;;) {
      // A woken `Waiter` checks its condition one turn of the event loop later, and may then start another wait.
      for (let turn = 0; turn < 3; turn++) await setImmediate();
      const [next] = [...this.timers].filter(({ due }) => due <= end).sort((a, b) => a.due - b.due);
      if (next === undefined) break;
      this.timers.delete(next);
      this.time = next.due;
      next.callback();
    }
    this.time = end;
  }
}
