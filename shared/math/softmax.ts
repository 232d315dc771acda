/** Fills `into` with the softmax of `into.length` logits from `start` on, and returns their log-sum-exp. */
export function softmax(logits: ArrayLike<number>, start: number, into: Float64Array): number {
  let top = Number.NEGATIVE_INFINITY;
  for (let k = 0; k < into.length; k++) top = Math.max(top, logits[start + k]);
  let total = 0;
  for (let k = 0; k < into.length; k++) {
    into[k] = Math.exp(logits[start + k] - top);
    total += into[k];
  }
  for (let k = 0; k < into.length; k++) into[k] /= total;
  return top + Math.log(total);
}
