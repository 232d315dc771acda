export type Vector = Float32Array | Float64Array;

export function dot(a: Vector, b: Vector): number {
  // Four running sums hide the latency of each addition.
  let s0 = 0;
  let s1 = 0;
  let s2 = 0;
  let s3 = 0;
  let i = 0;
  for (const end = a.length - 3; i < end; i += 4) {
    s0 += a[i] * b[i];
    s1 += a[i + 1] * b[i + 1];
    s2 += a[i + 2] * b[i + 2];
    s3 += a[i + 3] * b[i + 3];
  }
  for (; i < a.length; i++) s0 += a[i] * b[i];
  return s0 + s1 + (s2 + s3);
}

export function norm(a: Vector): number {
  return Math.sqrt(dot(a, a));
}

/** target += factor * source */
export function addScaled(target: Vector, factor: number, source: Vector): void {
  for (let i = 0; i < source.length; i++) target[i] += factor * source[i];
}

export function scale(target: Vector, factor: number): void {
  for (let i = 0; i < target.length; i++) target[i] *= factor;
}

export function sum(values: ArrayLike<number>): number {
  let total = 0;
  for (let i = 0; i < values.length; i++) total += values[i];
  return total;
}

export function mean(values: ArrayLike<number>): number {
  return sum(values) / values.length;
}

/** Squares of float32 values cannot overflow a float64 sum, so only NaN or an infinity spoils it. */
export function allFinite(a: Float32Array): boolean {
  return Number.isFinite(dot(a, a));
}

/** 0, 1, ..., length - 1 */
export function indices(length: number): Int32Array {
  return new Int32Array(length).map((_, i) => i);
}
