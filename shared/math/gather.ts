export function gather(vector: Float32Array, places: Int32Array): Float32Array {
  const values = new Float32Array(places.length);
  for (let i = 0; i < places.length; i++) values[i] = vector[places[i]];
  return values;
}

/** Undoes `gather`. A place that repeats gets its first value. */
export function scatter(vector: Float32Array, places: Int32Array, values: Float32Array): Float32Array {
  for (let i = places.length - 1; i >= 0; i--) vector[places[i]] = values[i];
  return vector;
}
