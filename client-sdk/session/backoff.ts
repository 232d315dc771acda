const FIRST_MS = 200;
const SHORT_OUTAGE_MS = 1500;
const LONG_OUTAGE_MS = 15_000;

/**
 * The wait before the next attempt. It stays short through a restart, and after that grows to a twentieth of the
 * outage so far. `jitter`, from 0 to 1, spreads a fleet that lost its coordinator at one instant.
 */
export function retryDelayMs(failures: number, outageMs: number, jitter: number): number {
  const ceiling = Math.min(Math.max(SHORT_OUTAGE_MS, outageMs / 20), LONG_OUTAGE_MS);
  return (Math.min(FIRST_MS * 2 ** failures, ceiling) * (1 + jitter)) / 2;
}
