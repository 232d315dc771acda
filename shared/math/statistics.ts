import { mean } from './vectors.js';

/** The sample standard deviation. */
export function deviation(values: readonly number[]): number {
  const centre = mean(values);
  return Math.sqrt((mean(values.map((value) => (value - centre) ** 2)) * values.length) / (values.length - 1));
}

/** The value of the nearest rank. At a share of 0.5 it is the upper median. */
export function quantile(sorted: Float64Array, share: number): number {
  return sorted[Math.round(share * (sorted.length - 1))];
}

/** Always one of the values: for an even count, the upper or the lower of the middle two. NaN where there is none. */
export function median(values: ArrayLike<number>, middle: 'lower' | 'upper' = 'upper'): number {
  const sorted = Float64Array.from(values).sort();
  return sorted[(middle === 'upper' ? sorted.length : sorted.length - 1) >> 1] ?? Number.NaN;
}

/** The indices that sort the scores from highest to lowest. Ties keep their order. */
export function descending(scores: ArrayLike<number>): number[] {
  return Array.from(scores, (_, index) => index).sort((a, b) => scores[b] - scores[a] || a - b);
}
