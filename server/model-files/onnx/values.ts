// What the reader knows about each tensor of an ONNX graph. The file's shapes include the batch, and the nodes of our
// graph describe one row, so a value remembers where its batch axis is.
import { SteelyardError } from '../../../shared/errors.js';
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import type { GraphNode } from '../../../shared/model/graph/operations.js';

export const MAX_RANK = 8;

export type ValueType = 'float' | 'integer' | 'boolean';

/** A tensor that is known while reading, such as a shape. Operators on constants give constants. */
export interface Constant {
  readonly type: ValueType;
  readonly shape: Shape;
  readonly data: Float32Array | Float64Array;
}

/** The axis is [outer, rows, inner] merged into one. Attention's [batch * heads, ...] has the heads as `inner`. */
export interface BatchAxis {
  readonly axis: number;
  readonly outer: number;
  readonly rows: number;
}

/** A tensor that depends on the input or on weights. */
export interface Computed {
  readonly type: ValueType;
  /** As the file sees it, with the batch. */
  readonly shape: Shape;
  /** One row's elements. Only their order counts, and not the node's own shape. */
  readonly node: GraphNode;
  /**
   * The axes longer than 1, in the order in which `node` has them. A transposition changes only this, and elements
   * move when an operation needs another order. So an image stays channels-last from one convolution to the next.
   */
  readonly order: readonly number[];
  /** Absent from weights, and in a batch of one row, where the whole tensor is the row. */
  readonly batch?: BatchAxis;
}

export type Value = Constant | Computed;

/** A valid use of an operator that the reader does not implement. The message is a noun phrase. */
export class Unsupported extends SteelyardError {}

export class MixesRows extends Unsupported {
  constructor() {
    super('an operation across the rows of a batch');
  }
}

/** Refuses an operator that breaks the ONNX specification. */
export function check(holds: unknown, problem: string): asserts holds {
  if (!holds) throw new SteelyardError(problem);
}

export function isConstant(value: Value): value is Constant {
  return 'data' in value;
}

export function batchOf(value: Value): BatchAxis | undefined {
  return isConstant(value) ? undefined : value.batch;
}

export function scalar(value: number, type: ValueType = 'float'): Constant {
  return { type, shape: [], data: Float64Array.of(value) };
}

export function integers(values: readonly number[]): Constant {
  return { type: 'integer', shape: [values.length], data: Float64Array.from(values) };
}

/** The number that every element of a constant has, if there is one. */
export function uniformValue(value: Value): number | undefined {
  return isConstant(value) && value.data.every((element) => element === value.data[0]) ? value.data[0] : undefined;
}

/** Whether data of shape [any, rows, run] is the same in every row. */
export function repeats(data: Constant['data'], rows: number, run: number): boolean {
  return data.every((element, i) => Object.is(element, data[i - (Math.floor(i / run) % rows) * run]));
}

export function range(length: number, start = 0): number[] {
  return Array.from({ length }, (_, i) => start + i);
}

export function stridesOf(shape: Shape): number[] {
  return shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));
}

export function rowShape(value: Value): Shape {
  const batch = batchOf(value);
  return batch ? value.shape.with(batch.axis, value.shape[batch.axis] / batch.rows) : value.shape;
}

/** One row of a value, as a tensor of its own. */
export function rowOf(value: Value): Value {
  return isConstant(value) ? value : { ...value, shape: rowShape(value), batch: undefined };
}

/** The reverse of `rowOf`. */
export function withBatch(row: Value, batch: BatchAxis | undefined): Value {
  if (!batch) return row;
  const shape = row.shape.with(batch.axis, row.shape[batch.axis] * batch.rows);
  return isConstant(row) ? { ...row, shape } : { ...row, shape, batch };
}

/** A row whose node has the given axes, in that order. */
export function computed(
  node: GraphNode,
  shape: Shape,
  axes = range(shape.length),
  type: ValueType = 'float',
): Computed {
  return { type, shape, node, order: axes.filter((axis) => shape[axis] > 1) };
}

/** Resolves an axis that may count from the end. */
export function axisIn(rank: number, axis: number): number {
  check(Number.isInteger(axis) && axis >= -rank && axis < rank, `it has no axis ${axis}`);
  return axis < 0 ? axis + rank : axis;
}
