/**
 * Finds the zero of an increasing function, or the nearer bound. It uses Newton's method, and bisects when that leaves
 * the bracket or converges slowly.
 */
export function findRoot(
  f: (x: number) => readonly [value: number, slope: number],
  min: number,
  max: number,
  guess: number = (min + max) / 2,
): number {
  let [low, high, x, lastStep] = [min, max, guess, max - min];
  for (let tries = 0; tries < 200; tries++) {
    const [value, slope] = f(x);
    if (value === 0 || Number.isNaN(value)) break;
    if (value > 0) high = x;
    else low = x;
    const newton = x - value / slope;
    const next = newton >= low && newton <= high && Math.abs(newton - x) <= lastStep / 2 ? newton : (low + high) / 2;
    lastStep = Math.abs(next - x);
    x = next;
    if (lastStep <= 1e-14 * (1 + Math.abs(x))) break;
  }
  return x;
}
