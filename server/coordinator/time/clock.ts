export interface Timer {
  cancel(): void;
}

/** The coordinator's only source of time, so that a test can supply its own. */
export interface Clock {
  /** Monotonic milliseconds, for durations. */
  now(): number;
  /** Milliseconds since 1970, for timestamps. */
  epochMs(): number;
  setTimer(delayMs: number, callback: () => void): Timer;
}

/** Node's setTimeout treats a longer delay as 1 ms. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** Its timers do not keep the process alive: the listening server does that. */
export const systemClock: Clock = {
  now: () => performance.now(),
  epochMs: () => Date.now(),
  setTimer(delayMs, callback) {
    const timeout = setTimeout(callback, Math.min(delayMs, MAX_DELAY_MS)).unref();
    return { cancel: () => clearTimeout(timeout) };
  },
};
