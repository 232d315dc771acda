/** Longer than the usual wait for the other threads and the update, and too short to matter where a round takes long. */
const AWAKE_MS = 10;

let awakeUntil = 0;
let polling = false;

function poll(): void {
  polling = performance.now() < awakeUntil;
  if (polling) setImmediate(poll);
}

/** Keeps this thread's event loop turning for a moment, since a core that has gone to sleep is slow to take work. */
export function stayAwake(): void {
  awakeUntil = performance.now() + AWAKE_MS;
  if (!polling) poll();
}
