/** Zeroes all but the `count` entries of largest size. Of equal ones the earlier stay. */
export function keepLargest(w: Float32Array, count: number): void {
  if (count >= w.length) return;
  const min = w.map(Math.abs).sort()[w.length - count];
  let ties = count - w.filter((weight) => Math.abs(weight) > min).length;
  for (let i = 0; i < w.length; i++) {
    if (Math.abs(w[i]) < min || (Math.abs(w[i]) === min && ties-- <= 0)) w[i] = 0;
  }
}

/** A copy of `vector` that is 0 wherever w is. */
export function onSupport(vector: Float32Array, w: Float32Array): Float32Array {
  return vector.map((entry, i) => (w[i] === 0 ? 0 : entry));
}
