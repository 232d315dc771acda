/** The zero of a rising function, or the nearer bound: Newton's method, with bisection wherever that strays or crawls. */
export function findRoot(
  f: (x: number) => readonly [value: number, slope: number],
  least: number,
  most: number,
  guess: number = (least + most) / 2,
): number {
  let [low, high, x, stride] = [least, most, guess, most - least];
  for (let tries = 0; tries < 200; tries++) {
    const [value, slope] = f(x);
    if (value === 0 || Number.isNaN(value)) break;
    if (value > 0) high = x;
    else low = x;
    const newton = x - value / slope;
    const next = newton >= low && newton <= high && Math.abs(newton - x) <= stride / 2 ? newton : (low + high) / 2;
    stride = Math.abs(next - x);
    x = next;
    if (stride <= 1e-14 * (1 + Math.abs(x))) break;
  }
  return x;
}
