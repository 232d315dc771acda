import type { ModelDefinition, WeightTensor } from '../model/definition.js';
import type { WeightSpec } from '../model/graph/operations.js';

/** l1 |w| + l2 w^2 on the part of w from `start` to `end`, as the regularizers of TensorFlow.js have it. */
interface PenaltyTerm {
  readonly start: number;
  readonly end: number;
  readonly l1: number;
  readonly l2: number;
}

/** The regularizers of the weights in w. Those of frozen weights are constant, and are left out. */
export class Penalty {
  private readonly terms: PenaltyTerm[] = [];

  constructor({ weights }: ModelDefinition, regularizers: ReadonlyMap<WeightTensor, WeightSpec['regularizer']>) {
    let start = 0;
    for (const weight of weights.filter(({ trainable }) => trainable)) {
      const [regularizer, end] = [regularizers.get(weight), start + weight.values.length];
      if (regularizer) this.terms.push({ start, end, ...regularizer });
      start = end;
    }
  }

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
