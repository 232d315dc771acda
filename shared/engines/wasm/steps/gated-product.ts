import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { Address } from '../kernels.js';

/** Columns of the weights that are transposed at once: a cache line of them. */
const COLUMNS = 16;

export type GatedProduct = (y: Address, x: Address, w: Address, live: Address, vectors: number) => void;

/** y += x w, but only where `live` is not zero: one dot product for each such element. */
export function gatedProduct(arena: Arena, mostVectors: number, inputs: number, outputs: number): GatedProduct {
  const { kernels } = arena;
  const width = roundUp(inputs, 4);
  const columns = arena.allocate(COLUMNS * width);
  const zeros = arena.allocate(mostVectors * outputs);
  const starts = arena.allocate(outputs + 1);
  const entries = arena.allocate(2 * mostVectors * outputs);
  return (y, x, w, live, vectors) => {
    // The last dot product reads past x, and a stale NaN there would survive its weight of zero.
    kernels.clear(x + vectors * inputs * FLOAT, 4);
    kernels.listWinners(starts, entries, zeros, live, vectors, inputs, 1, outputs);
    for (let first = 0; first < outputs; first += COLUMNS) {
      const count = Math.min(COLUMNS, outputs - first);
      kernels.transpose(columns, width, w + first * FLOAT, outputs, inputs, count, false);
      kernels.addDots(y, columns, x, starts + first * FLOAT, count, width);
    }
  };
}
