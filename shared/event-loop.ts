const MAX_BLOCKING_MS = 20;

let lastYield = 0;

/**
 * Awaited between the steps of a long computation, so that heartbeats, signals and painting get their turn.
 * It costs nothing until the thread has been busy for a while, and says whether it did yield.
 */
export async function yieldToEventLoop(): Promise<boolean> {
  if (performance.now() - lastYield < MAX_BLOCKING_MS) return false;
  await new Promise<void>((resolve) => (globalThis.setImmediate ?? setTimeout)(resolve));
  lastYield = performance.now();
  return true;
}
