import { type Shape, sizeOf } from '../../../math/shapes.js';
import { type Arena, FLOAT } from '../arena.js';
import type { FusedNode } from '../fusion.js';
import type { Address } from '../kernels.js';
import { ELEMENT_OPERATIONS, type ElementOperation } from './primitive-kernels.js';

/** Where in a buffer the elements of some shape lie, in floats. */
export interface View {
  readonly offset: number;
  /** From one row of the batch to the next: 0 for an unbatched tensor. */
  readonly rowStride: number;
  readonly strides: readonly number[];
}

/** All of a node's tensor, repeated by NumPy's rules to fill `shape`. */
export function viewOf({ shape: own, batched }: FusedNode, shape: Shape = own): View {
  const strides = shape.map((_, axis) => {
    const at = axis - shape.length + own.length;
    return at < 0 || own[at] === 1 ? 0 : sizeOf(own.slice(at + 1));
  });
  return { offset: 0, rowStride: batched ? sizeOf(own) : 0, strides };
}

interface Axis {
  readonly length: number;
  /** Of y, a and b. */
  readonly strides: readonly number[];
}

/** As few axes as visit the same elements, and at least the two that the kernel takes. */
function simplify(axes: readonly Axis[]): Axis[] {
  const merged: Axis[] = [];
  for (const axis of axes.filter(({ length }) => length !== 1)) {
    const outer = merged.at(-1);
    if (outer?.strides.every((stride, i) => stride === axis.length * axis.strides[i])) {
      merged[merged.length - 1] = { ...axis, length: outer.length * axis.length };
    } else merged.push(axis);
  }
  while (merged.length < 2) merged.unshift({ length: 1, strides: [0, 0, 0] });
  return merged;
}

/** Gives the kernel the axes along which y and a are contiguous, if they differ, so that it transposes by vectors. */
function contiguousLast(axes: readonly Axis[]): readonly Axis[] {
  const [ofY, ofA] = [0, 1].map((operand) => axes.find(({ strides }) => strides[operand] === 1));
  if (!ofY || !ofA || ofY === ofA) return axes;
  return [...axes.filter((axis) => axis !== ofY && axis !== ofA), ofA, ofY];
}

/** Sets y to, or adds to it, an operation on each element of a and b. `copy` ignores b. */
export type StridedLoop = (add: boolean, y: Address, a: Address, b: Address, rows: number) => void;

export function stridedLoop(
  { extended }: Arena,
  operation: ElementOperation,
  shape: Shape,
  ...[yView, aView, bView = aView]: [y: View, a: View, b?: View]
): StridedLoop {
  const views = [yView, aView, bView];
  const code = ELEMENT_OPERATIONS.indexOf(operation);
  const rowAxes = shape.map((length, axis) => ({ length, strides: views.map(({ strides }) => strides[axis]) }));
  let axes: readonly Axis[] = [];
  let plannedRows = -1;
  const visit = (depth: number, add: boolean, y: Address, a: Address, b: Address): void => {
    const { length, strides: by } = axes[depth];
    if (depth === axes.length - 2) {
      const { length: columns, strides: step } = axes[depth + 1];
      extended.combine(code, add, y, by[0], step[0], a, by[1], step[1], b, by[2], step[2], length, columns);
      return;
    }
    for (let at = 0; at < length * FLOAT; at += FLOAT)
      visit(depth + 1, add, y + at * by[0], a + at * by[1], b + at * by[2]);
  };
  return (add, y, a, b, rows) => {
    if (rows !== plannedRows) {
      axes = simplify([{ length: rows, strides: views.map(({ rowStride }) => rowStride) }, ...rowAxes]);
      if (operation === 'copy') axes = contiguousLast(axes);
      plannedRows = rows;
    }
    visit(0, add, y + yView.offset * FLOAT, a + aView.offset * FLOAT, b + bView.offset * FLOAT);
  };
}
