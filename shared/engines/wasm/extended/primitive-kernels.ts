import type { Address } from '../kernels.js';

/** In the order of the kernel's enumeration. `where` is a if b is not 0, and `unless` is a if it is; otherwise 0. */
export const ELEMENT_OPERATIONS = ['copy', 'multiply', 'where', 'unless', 'greater', 'equal'] as const;
export type ElementOperation = (typeof ELEMENT_OPERATIONS)[number];

/** Strides may be zero or negative. */
type Matrix = [start: Address, rowStride: number, columnStride: number];

/** The exports of assembly/strided.ts and assembly/log-softmax.ts. */
export interface PrimitiveKernels {
  /** Sets y to, or adds to it, an operation on each element of a and b. A stride of zero in y sums. */
  combine(
    ...call: [operation: number, add: boolean, ...y: Matrix, ...a: Matrix, ...b: Matrix, rows: number, columns: number]
  ): void;

  /** y = log p, where p = softmax(x). */
  logOfSoftmax(y: Address, p: Address, x: Address, rows: number, width: number): void;
  /** to += u - p . u */
  addLogSoftmaxJvp(to: Address, u: Address, p: Address, rows: number, width: number): void;
  /** to += dy - p sum(dy), or, where `ry` is given, the derivative of that along p's tangent. */
  addLogSoftmaxVjp(to: Address, dy: Address, p: Address, ry: Address, rows: number, width: number): void;
}
