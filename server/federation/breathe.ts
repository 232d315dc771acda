import { setImmediate } from 'node:timers/promises';

const LONGEST_STRETCH_MS = 20;

let lastBreath = 0;

/** Awaited between the steps of a long computation, so that heartbeats, signals and the API get their turn. */
export async function breathe(): Promise<void> {
  if (performance.now() - lastBreath < LONGEST_STRETCH_MS) return;
  await setImmediate();
  lastBreath = performance.now();
}
