import { norm, scale, type Vector } from './vectors.js';

/** Moves `point` to the nearest point with non-negative entries that sum to 1. */
export function projectOntoSimplex(point: Float64Array): void {
  const sorted = point.toSorted();
  let total = 0;
  let shift = 0;
  for (let kept = 1; kept <= sorted.length; kept++) {
    const entry = sorted[sorted.length - kept];
    total += entry;
    if (kept > 1 && entry <= (total - 1) / kept) break;
    shift = (total - 1) / kept;
  }
  for (let i = 0; i < point.length; i++) point[i] = Math.max(0, point[i] - shift);
}

export function projectOntoBall(point: Vector, radius: number): void {
  const length = norm(point);
  if (length > radius) scale(point, radius / length);
}
