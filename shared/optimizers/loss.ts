export interface ValueAndGradient {
  value: number;
  gradient: Float32Array;
}

/** A function of the weights on one batch. Results belong to the caller, who may pass `into` to have it filled. */
export interface Loss {
  evaluate(w: Float32Array, into?: Float32Array): Promise<ValueAndGradient>;
  hvp(w: Float32Array, v: Float32Array, into?: Float32Array): Promise<Float32Array>;
}
