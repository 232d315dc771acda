import { clip } from '../math/scalars.js';
import { descending } from '../math/statistics.js';
import { mean } from '../math/vectors.js';
import { checkFraction, checkScores } from './checks.js';
import { indicesByGroup } from './groups.js';

/** Each value's weight in the mean of the highest `fraction`. The one on the border counts in part. */
export function tailWeights(values: ArrayLike<number>, fraction: number): Float64Array {
  const size = fraction * values.length;
  const weights = new Float64Array(values.length);
  for (const [rank, index] of descending(values).entries()) weights[index] = clip(size - rank, 0, 1) / size;
  return weights;
}

/** The mean of the highest `fraction` of the losses; null without any. */
export function tailMean(losses: ArrayLike<number>, fraction: number): number | null {
  checkFraction('The fraction', fraction);
  checkScores(losses, losses);
  if (losses.length === 0) return null;
  return tailWeights(losses, fraction).reduce(
    (total, weight, i) => (weight > 0 ? total + weight * losses[i] : total),
    0,
  );
}

/** The highest of the groups' mean losses; null without any. */
export function worstGroup(losses: ArrayLike<number>, groups: ArrayLike<number | string>): number | null {
  checkScores(losses, groups, 'groups');
  const means = [...indicesByGroup(groups).values()].map((rows) => mean(rows.map((row) => losses[row])));
  return means.length === 0 ? null : means.reduce((a, b) => Math.max(a, b));
}
