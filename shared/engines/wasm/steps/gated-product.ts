import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { Address } from '../kernels.js';

/** Columns of the weights that are transposed at once: a cache line of them. */
const COLUMNS = 16;

export type GatedProduct = (y: Address, x: Address, w: Address, active: Address, vectors: number) => void;

/** y += x w, but only where `active` is not zero: one dot product for each such element. */
export function gatedProduct(arena: Arena, maxVectors: number, inputs: number, outputs: number): GatedProduct {
  const { kernels } = arena;
  const width = roundUp(inputs, 4);
  const columns = arena.allocate(COLUMNS * width);
  const zeros = arena.allocate(maxVectors * outputs);
  const starts = arena.allocate(outputs + 1);
  const entries = arena.allocate(2 * maxVectors * outputs);
  return (y, x, w, active, vectors) => {
    // The last dot product reads past x, and a stale NaN there would survive its weight of zero.
    kernels.clear(x + vectors * inputs * FLOAT, 4);
    kernels.listArgmax(starts, entries, zeros, active, vectors, inputs, 1, outputs);
    for (let first = 0; first < outputs; first += COLUMNS) {
      const count = Math.min(COLUMNS, outputs - first);
      kernels.transpose(columns, width, w + first * FLOAT, outputs, inputs, count, false);
      kernels.addDots(y, columns, x, starts + first * FLOAT, count, width);
    }
  };
}
