import { type Arena, FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from '../steps/bilinear.js';
import type { ThreadedKernels } from './kernels.js';

/** An address, and the strides of rows and of columns. */
type Matrix = readonly [Address, number, number];

/** C += A B, with each thread taking a part of C's longer side. */
export function addProduct(
  threads: ThreadedKernels['threads'],
  c: Address,
  [a, aRow, aColumn]: Matrix,
  [b, bRow, bColumn]: Matrix,
  [rows, columns, depth]: readonly [number, number, number],
): void {
  const byRows = rows >= columns;
  const ranges = threads.split(byRows ? rows : columns, 16, rows * columns * depth);
  threads.run(
    'product',
    ranges.map(([start, end]) => {
      const [i, j, height, width] = byRows ? [start, 0, end - start, columns] : [0, start, rows, end - start];
      const [to, left, right] = [c + (i * columns + j) * FLOAT, a + i * aRow * FLOAT, b + j * bColumn * FLOAT];
      return [to, columns, left, aRow, aColumn, right, bRow, bColumn, height, width, depth, true];
    }),
  );
}

/** The product with an `inputs` x `outputs` matrix, for `positions` vectors in each row. */
export function blockedProduct(arena: Arena, positions: number, inputs: number, outputs: number): Bilinear {
  const { threads } = arena.extended;
  return {
    addOutput(y: Address, x: Address, w: Address, rows: number): void {
      addProduct(threads, y, [x, inputs, 1], [w, outputs, 1], [rows * positions, outputs, inputs]);
    },
    addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
      addProduct(threads, dw, [x, 1, inputs], [dy, outputs, 1], [inputs, outputs, rows * positions]);
    },
    addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void {
      addProduct(threads, dx, [dy, outputs, 1], [w, 1, outputs], [rows * positions, inputs, outputs]);
    },
  };
}
