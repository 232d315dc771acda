import { findRoot } from '../../math/roots.js';
import { softmax } from '../../math/softmax.js';
import type { Solution } from './auxiliaries.js';

/** For each run of losses, the tau in [least, most] that minimises tau (lme(L / tau) + radius): KL(p, uniform) = radius. */
export function solveTemperatures(
  losses: Float64Array,
  width: number,
  radius: number,
  least: number,
  most: number,
): Solution {
  const p = new Float64Array(width);
  const values = Array.from({ length: losses.length / width }, (_, run) => {
    const own = losses.subarray(run * width, (run + 1) * width);
    const slope = (tau: number): [number, number] => {
      const y = own.map((loss) => loss / tau);
      const logMean = softmax(y, 0, p) - Math.log(width);
      const mean = y.reduce((total, value, j) => total + p[j] * value, 0);
      const variance = y.reduce((total, value, j) => total + p[j] * (value - mean) ** 2, 0);
      return [radius - (mean - logMean), variance / tau];
    };
    if (slope(least)[0] >= 0) return least;
    return slope(most)[0] <= 0 ? most : findRoot(slope, least, most);
  });
  return { values, pinned: values.map((tau) => tau === least || tau === most) };
}
