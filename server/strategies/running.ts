/** A running mean that is the plain mean of its first ten values. `seen` counts from 1 and includes `value`. */
export function follow(current: number, value: number, seen: number): number {
  return current + Math.max(0.1, 1 / seen) * (value - current);
}

/** The lower median of the positive values, or 0 if there is none. Of two values, the larger cannot raise it. */
export function positiveMedian(values: ArrayLike<number>): number {
  const sorted = Float64Array.from(values)
    .filter((value) => value > 0)
    .sort();
  return sorted.length === 0 ? 0 : sorted[(sorted.length - 1) >> 1];
}

/** 0 where there is no weight. */
export function weightedMean(values: readonly number[], weights: readonly number[]): number {
  let total = 0;
  let mass = 0;
  for (const [i, weight] of weights.entries()) {
    total += weight * values[i];
    mass += weight;
  }
  return mass > 0 ? total / mass : 0;
}
