/** l1 |w| + l2 w^2 on the part of w from `start` to `end`, as the regularizers of TensorFlow.js have it. */
export interface PenaltyTerm {
  readonly start: number;
  readonly end: number;
  readonly l1: number;
  readonly l2: number;
}

export class Penalty {
  constructor(private readonly terms: readonly PenaltyTerm[]) {}

  value(w: Float32Array): number {
    let total = 0;
    for (const { start, end, l1, l2 } of this.terms) {
      for (let i = start; i < end; i++) total += l1 * Math.abs(w[i]) + l2 * w[i] * w[i];
    }
    return total;
  }

  addGradient(w: Float32Array, into: Float32Array): void {
    for (const { start, end, l1, l2 } of this.terms) {
      for (let i = start; i < end; i++) into[i] += l1 * Math.sign(w[i]) + 2 * l2 * w[i];
    }
  }

  addProduct(v: Float32Array, into: Float32Array): void {
    for (const { start, end, l2 } of this.terms) {
      for (let i = start; i < end; i++) into[i] += 2 * l2 * v[i];
    }
  }
}
