import { median } from '../../math/statistics.js';

/** An exponential moving average that is the plain mean of its first ten values. `count` includes `value`. */
export function runningMean(current: number, value: number, count: number): number {
  return current + Math.max(0.1, 1 / count) * (value - current);
}

/** The lower median of the positive values, or 0 if there is none. Of two values, the larger cannot raise it. */
export function positiveMedian(values: ArrayLike<number>): number {
  const positive = Float64Array.from(values).filter((value) => value > 0);
  return positive.length === 0 ? 0 : median(positive, 'lower');
}

/** 0 where there is no weight. */
export function weightedMean(values: readonly number[], weights: readonly number[]): number {
  let total = 0;
  let totalWeight = 0;
  for (const [i, weight] of weights.entries()) {
    total += weight * values[i];
    totalWeight += weight;
  }
  return totalWeight > 0 ? total / totalWeight : 0;
}
