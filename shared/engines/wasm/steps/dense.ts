import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from './bilinear.js';
import type { GatedProduct } from './gated-product.js';

/** Measured costs of the sparse product, in multiply-adds of the dense one. */
const SPARSE_TERM_COST = 1.4;
const LISTING_COST = 7;
const TRANSPOSING_COST = 5;
const GATED_TERM_COST = 1.35;
const GATED_ELEMENT_COST = 50;

/** A ReLU that follows a product: where its output `active` is zero, no tangent is needed. */
export interface Gate {
  readonly active: Address;
  readonly product: GatedProduct;
}

/**
 * The product with an `inputs` x `outputs` matrix, for `positions` vectors in each row. It skips zeros where
 * that pays.
 */
export function matrixProduct(arena: Arena, positions: number, inputs: number, outputs: number, gate?: Gate): Bilinear {
  const { kernels } = arena;

  /** The time of the sparse product over that of the dense one, where each element of A meets `uses` of B. */
  const sparseCost = (a: Address, count: number, uses: number): number => {
    if (!arena.skipsZeros || uses <= LISTING_COST) return Infinity;
    return SPARSE_TERM_COST * kernels.density(a, count) + LISTING_COST / uses;
  };

  return {
    addOutput(y: Address, x: Address, w: Address, rows: number): void {
      const n = rows * positions;
      if (sparseCost(x, n * inputs, outputs) < 1) {
        kernels.addSparseProduct(y, x, inputs, 1, w, outputs, 1, n, outputs, inputs, false);
      } else {
        kernels.addDenseProduct(y, x, inputs, 1, w, outputs, 1, n, outputs, inputs);
      }
    },
    addTangent(y: Address, x: Address, w: Address, rows: number): void {
      const n = rows * positions;
      const share = gate ? kernels.density(gate.active, n * outputs) : Infinity;
      const cost = share * (GATED_TERM_COST + GATED_ELEMENT_COST / inputs) + TRANSPOSING_COST / n;
      if (gate && cost < Math.min(1, sparseCost(x, n * inputs, outputs))) gate.product(y, x, w, gate.active, n);
      else this.addOutput(y, x, w, rows);
    },
    addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
      const n = rows * positions;
      const byInput = sparseCost(x, n * inputs, outputs);
      const byOutput = sparseCost(dy, n * outputs, inputs) + TRANSPOSING_COST / n;
      if (Math.min(byInput, byOutput) >= 1) {
        kernels.addDenseProduct(dw, x, 1, inputs, dy, outputs, 1, inputs, outputs, n);
      } else if (byInput < byOutput) {
        kernels.addSparseProduct(dw, x, 1, inputs, dy, outputs, 1, inputs, outputs, n, false);
      } else {
        kernels.addSparseProduct(dw, dy, 1, outputs, x, inputs, 1, outputs, inputs, n, true);
      }
    },
    addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void {
      const n = rows * positions;
      if (sparseCost(dy, n * outputs, inputs) < 1) {
        kernels.addSparseProduct(dx, dy, outputs, 1, w, 1, outputs, n, inputs, outputs, false);
      } else {
        kernels.addDenseProduct(dx, dy, outputs, 1, w, 1, outputs, n, inputs, outputs);
      }
    },
  };
}
