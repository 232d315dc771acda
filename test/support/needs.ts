/** For `test.runIf`: something that a test needs may be missing on a desk, with a warning, but never in CI. */
export function isThere(what: string, present: boolean) {
  if (present) return true;
  if (process.env.CI) throw new Error(`${what} is missing, and CI must run the tests that need it.`);
  process.stderr.write(`\nSKIPPING the tests that need ${what}, which is missing. .ci/run installs it.\n`);
  return false;
}
