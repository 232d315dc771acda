// Moves the elements of values: reshaping, transposing, selecting, joining and repeating. Each function folds
// constants, follows the batch axis, and keeps a pending transposition pending where it can.
import { type Shape, sameShape, sizeOf } from '../../../shared/math/shapes.js';
import { topologicalOrder } from '../../../shared/math/topological-order.js';
import type { GraphNode, Operation } from '../../../shared/model/graph/operations.js';
import { checkShape, type Operator } from './operator.js';
import {
  type BatchAxis,
  batchOf,
  type Computed,
  type Constant,
  check,
  computed,
  isConstant,
  MixesRows,
  range,
  repeats,
  rowOf,
  rowShape,
  stridesOf,
  Unsupported,
  uniformValue,
  type Value,
  withBatch,
} from './values.js';

function view(op: Operator, operation: Operation, source: GraphNode): GraphNode {
  const views = op.model.views.get(source) ?? new Map<string, GraphNode>();
  const key = JSON.stringify(operation);
  const node = views.get(key) ?? op.node(operation, source);
  op.model.views.set(source, views.set(key, node));
  return node;
}

export function reshapeNode(op: Operator, node: GraphNode, shape: Shape): GraphNode {
  const source = node.operation.kind === 'reshape' ? node.inputs[0] : node;
  return sameShape(source.shape, shape) ? source : view(op, { kind: 'reshape', shape }, source);
}

function constantToNode(op: Operator, constant: Constant, shape: Shape): GraphNode {
  if (constant.data.length === 0) throw new Unsupported('an empty tensor');
  if (constant.data.length > 256 && uniformValue(constant) !== undefined) {
    const element = op.node({ kind: 'constant', shape: [], values: Float32Array.of(constant.data[0]) });
    return op.node({ kind: 'broadcast', shape }, element);
  }
  op.spend('stored constants', constant.data.length);
  return op.node({ kind: 'constant', shape, values: Float32Array.from(constant.data) });
}

/** One row as a node with these axes in this order, and then in `shape`. Axes of length 1 may be left out. */
export function arrange(op: Operator, value: Value, axes = range(value.shape.length), shape?: Shape): GraphNode {
  const lengths = rowShape(value);
  const lengthsOf = (some: readonly number[]): Shape => some.map((axis) => lengths[axis]);
  const target = shape ?? lengthsOf(axes);
  const wanted = axes.filter((axis) => lengths[axis] !== 1);
  if (isConstant(value)) {
    const strides = stridesOf(lengths);
    const steps = wanted.map((axis) => strides[axis]);
    return constantToNode(op, strided(op, value, lengthsOf(wanted), steps), target);
  }
  if (sameShape(wanted, value.order)) return reshapeNode(op, value.node, target);
  const order = wanted.map((axis) => value.order.indexOf(axis));
  const stored = reshapeNode(op, value.node, lengthsOf(value.order));
  return reshapeNode(op, view(op, { kind: 'transpose', order }, stored), target);
}

/** The axes longer than 1 in their stored order, and `extra` among them even if its length is 1. */
export function storedAxes(value: Value, extra?: number): number[] {
  const axes = isConstant(value)
    ? range(value.shape.length).filter((axis) => value.shape[axis] !== 1)
    : [...value.order];
  if (extra === undefined || axes.includes(extra)) return axes;
  const next = axes.findIndex((axis) => axis > extra);
  return axes.toSpliced(next < 0 ? axes.length : next, 0, extra);
}

/** Maps a row-major position in `shape` to the sum of its coordinates times `steps`. */
export function offsetIn(shape: Shape, steps: readonly number[]): (index: number) => number {
  return (index) => {
    let offset = 0;
    for (let axis = shape.length - 1, rest = index; axis >= 0; rest = Math.floor(rest / shape[axis--])) {
      offset += (rest % shape[axis]) * steps[axis];
    }
    return offset;
  };
}

function strided(op: Operator, { type, data }: Constant, shape: Shape, steps: readonly number[]): Constant {
  const offset = offsetIn(shape, steps);
  return op.tabulate(type, shape, (index) => data[offset(index)]);
}

export function transpose(op: Operator, value: Value, permutation: readonly number[]): Value {
  const sorted = permutation.toSorted((a, b) => a - b);
  check(sameShape(sorted, range(value.shape.length)), `its order of axes does not fit [${value.shape}]`);
  const shape = permutation.map((axis) => value.shape[axis]);
  if (isConstant(value)) {
    const strides = stridesOf(value.shape);
    const steps = permutation.map((axis) => strides[axis]);
    return strided(op, value, shape, steps);
  }
  const batch = value.batch && { ...value.batch, axis: permutation.indexOf(value.batch.axis) };
  return { ...value, shape, batch, order: value.order.map((axis) => permutation.indexOf(axis)) };
}

function batchAfterReshape({ axis, outer, rows }: BatchAxis, from: Shape, to: Shape): BatchAxis {
  const ahead = sizeOf(from.slice(0, axis)) * outer;
  for (const [axis, length] of to.entries()) {
    const outer = ahead / sizeOf(to.slice(0, axis));
    if (Number.isInteger(outer) && length % (outer * rows) === 0) return { axis, outer, rows };
  }
  throw new MixesRows();
}

/** The stored order of the new axes, unless the reshape merges axes that are not stored next to each other. */
function orderAfterReshape(order: readonly number[], from: Shape, to: Shape): number[] | undefined {
  const [sources, targets] = [from, to].map((shape) => range(shape.length).filter((axis) => shape[axis] > 1));
  const positions = new Map<number, number>();
  let [sourceSize, targetSize, position] = [1, 1, 0];
  for (const axis of sources) {
    if (sourceSize !== targetSize && order.indexOf(axis) !== position + 1) return undefined;
    position = order.indexOf(axis);
    sourceSize *= from[axis];
    while (targetSize < sourceSize) {
      const target = targets[positions.size];
      positions.set(target, position);
      targetSize *= to[target];
    }
  }
  return [...positions].sort((a, b) => a[1] - b[1]).map(([axis]) => axis);
}

export function reshape(op: Operator, value: Value, shape: Shape): Value {
  checkShape(shape);
  check(sizeOf(shape) === sizeOf(value.shape), `it cannot reshape [${value.shape}] to [${shape}]`);
  if (sameShape(shape, value.shape)) return value;
  if (isConstant(value)) return { ...value, shape };
  const batch = value.batch && batchAfterReshape(value.batch, value.shape, shape);
  const row = rowShape({ ...value, shape, batch });
  const order = orderAfterReshape(value.order, rowShape(value), row);
  const node = order ? value.node : arrange(op, value);
  return withBatch(computed(node, row, order, value.type), batch);
}

/** Adds leading axes of length 1. */
export function withRank(op: Operator, value: Value, rank: number): Value {
  return reshape(op, value, [...range(rank - value.shape.length).fill(1), ...value.shape]);
}

/** Splits indices into runs with an even step. */
function runsOf(indices: ArrayLike<number>): { start: number; length: number; step: number }[] {
  const runs = [];
  for (let first = 0, end = 1; first < indices.length; first = end++) {
    const step = end < indices.length ? indices[end] - indices[first] : 1;
    while (end < indices.length && indices[end] - indices[end - 1] === step) end++;
    runs.push({ start: indices[first], length: end - first, step });
  }
  return runs;
}

/** The given positions along an axis. */
export function take(op: Operator, value: Value, axis: number, indices: ArrayLike<number>): Value {
  const shape = value.shape.with(axis, indices.length);
  if (isConstant(value) || value.batch?.axis === axis) {
    const inner = sizeOf(shape.slice(axis + 1));
    const source = (i: number): number => {
      const position = Math.floor(i / inner);
      const block = Math.floor(position / indices.length);
      return (block * value.shape[axis] + indices[position % indices.length]) * inner + (i % inner);
    };
    const isWhole = shape[axis] === value.shape[axis] && runsOf(indices).every((run) => !run.start && run.step === 1);
    return isWhole ? value : gather(op, value, op.tabulate('integer', shape, source));
  }
  if (indices.length === 0) return op.tabulate(value.type, shape, () => 0);
  const axes = storedAxes(value, axis);
  const [x, at] = [arrange(op, value, axes), axes.indexOf(axis)];
  const parts = runsOf(indices).map(({ start, length, step }) => {
    if (step === 1 && length === x.shape[at]) return x;
    if (step !== 0) return view(op, { kind: 'slice', axis: at, start, length, step }, x);
    const one = view(op, { kind: 'slice', axis: at, start, length: 1, step: 1 }, x);
    return op.node({ kind: 'broadcast', shape: x.shape.with(at, length) }, one);
  });
  if (parts.length > 4096) throw new Unsupported('a selection of more than 4096 separate parts');
  const node = parts.length > 1 ? op.node({ kind: 'concatenate', axis: at }, ...parts) : parts[0];
  return withBatch(computed(node, rowShape(value).with(axis, indices.length), axes, value.type), value.batch);
}

export function slice(op: Operator, value: Value, axis: number, start: number, length: number, step = 1): Value {
  return take(op, value, axis, op.tabulate('integer', [length], (i) => start + i * step).data);
}

/** The elements at row-major `positions`, in their shape. Every row must take the same ones from itself. */
export function gather(op: Operator, value: Value, positions: Constant): Value {
  const { shape, data } = positions;
  if (isConstant(value)) return op.tabulate(value.type, shape, (i) => value.data[data[i]]);
  const flat = reshape(op, rowOf(value), [sizeOf(rowShape(value))]);
  if (!value.batch || data.length === 0) return reshape(op, take(op, flat, 0, data), shape);
  const { axis, outer, rows } = value.batch;
  const inner = sizeOf(value.shape.slice(axis)) / outer / rows;
  const rowAt = (position: number): number => Math.floor(position / inner) % rows;
  const run = data.findIndex((position) => rowAt(position) !== 0);
  const isRegular = (position: number, i: number): boolean => {
    const row = Math.floor(i / run) % rows;
    return rowAt(position) === row && position === data[i - row * run] + row * inner;
  };
  if (run < 1 || data.length % (run * rows) !== 0 || !data.every(isRegular)) throw new MixesRows();
  const own = data.filter((at) => rowAt(at) === 0).map((at) => Math.floor(at / inner / rows) * inner + (at % inner));
  return reshape(op, withBatch(take(op, flat, 0, own), { axis: 0, outer: own.length / run, rows }), shape);
}

/** One row's part of a value that has a batch axis without depending on the input, such as an initial state. */
function sharedRow(op: Operator, value: Value, { axis, outer, rows }: BatchAxis): Value {
  const inner = value.shape[axis] / outer / rows;
  if (!Number.isInteger(inner)) throw new MixesRows();
  const split = reshape(op, value, [
    sizeOf(value.shape.slice(0, axis)) * outer,
    rows,
    sizeOf(value.shape.slice(axis + 1)) * inner,
  ]);
  // What is computed from weights has equal rows if its batch axis came from a repetition, and not from a weight.
  const isRepetition = ({ operation, shape }: GraphNode): boolean =>
    operation.kind === 'constant'
      ? shape.some((length, at) => length === rows && repeats(operation.values, rows, sizeOf(shape.slice(at + 1))))
      : ['broadcast', 'concatenate', 'embedding'].includes(operation.kind);
  const isRepeated = isConstant(value)
    ? repeats(value.data, rows, split.shape[2])
    : [...topologicalOrder(value.node, ({ inputs }) => inputs)].some(isRepetition);
  if (!isRepeated) throw new MixesRows();
  return reshape(op, take(op, split, 1, [0]), value.shape.with(axis, outer * inner));
}

/** Applies `apply` to one row of values of equal rank. It must leave the batch axis where it is. */
export function perRow(op: Operator, values: readonly Value[], apply: (rows: Value[]) => Value): Value {
  const batch = values.map(batchOf).find((own) => own !== undefined);
  if (!batch) return apply([...values]);
  const rows = values.map((value) => {
    const own = batchOf(value);
    if (!own) return value.shape[batch.axis] === 1 ? value : sharedRow(op, value, batch);
    if (own.axis !== batch.axis || own.outer !== batch.outer) throw new MixesRows();
    return rowOf(value);
  });
  return withBatch(apply(rows), batch);
}

/** Refuses an operation along axes of which one holds the batch. */
export function checkWithinRow(value: Value, axes: readonly number[]): void {
  if (axes.includes(batchOf(value)?.axis ?? -1)) throw new MixesRows();
}

/** The value whose stored order the others follow: the largest, and one that depends on the input if any does. */
export function leaderOf(values: readonly Value[]): Computed | undefined {
  const candidates = values.filter((value): value is Computed => !isConstant(value));
  return candidates.sort((a, b) => +b.node.batched - +a.node.batched || sizeOf(b.shape) - sizeOf(a.shape))[0];
}

export function concatenate(op: Operator, values: readonly Value[], axis: number): Value {
  const [first] = values;
  const fits = values.every(({ shape }) => sameShape(shape, first.shape.with(axis, shape[axis])));
  check(fits && values.length <= 4096, 'the shapes of its inputs do not fit');
  const parts = values.filter(({ shape }) => shape[axis] > 0);
  if (parts.length < 2) return parts[0] ?? first;
  for (const part of parts) checkWithinRow(part, [axis]);
  const length = parts.reduce((total, { shape }) => total + shape[axis], 0);
  if (parts.every(isConstant)) {
    const joined = op.tabulate(first.type, first.shape.with(axis, length), () => 0);
    const inner = sizeOf(first.shape.slice(axis + 1));
    let start = 0;
    for (const { shape, data } of parts) {
      const run = shape[axis] * inner;
      for (let i = 0; i < data.length; i++)
        joined.data[Math.floor(i / run) * length * inner + start + (i % run)] = data[i];
      start += run;
    }
    return joined;
  }
  return perRow(op, parts, (rows) => {
    const axes = storedAxes(leaderOf(rows) ?? rows[0], axis);
    const nodes = rows.map((row) => arrange(op, row, axes));
    const node = op.node({ kind: 'concatenate', axis: axes.indexOf(axis) }, ...nodes);
    return computed(node, rows[0].shape.with(axis, length), axes, first.type);
  });
}

/** By NumPy's rules, with empty axes. */
export function commonShape(shapes: readonly Shape[]): Shape {
  const rank = shapes.reduce((most, { length }) => Math.max(most, length), 0);
  return range(rank, -rank).map((axis) => {
    const lengths = new Set(shapes.map((shape) => shape.at(axis) ?? 1).filter((length) => length !== 1));
    check(lengths.size < 2, `the shapes ${shapes.map((shape) => `[${shape}]`).join(' and ')} do not fit`);
    return [...lengths][0] ?? 1;
  });
}

export function expand(op: Operator, given: Value, target: Shape): Value {
  checkShape(target);
  const shape = commonShape([given.shape, target]);
  const value = withRank(op, given, shape.length);
  if (sameShape(value.shape, shape)) return value;
  if (isConstant(value)) {
    const steps = stridesOf(value.shape).map((stride, axis) => (value.shape[axis] === 1 ? 0 : stride));
    return strided(op, value, shape, steps);
  }
  const row = rowShape({ ...value, shape });
  const axes = range(row.length).filter((axis) => row[axis] !== 1);
  const node = op.node({ kind: 'broadcast', shape: axes.map((axis) => row[axis]) }, arrange(op, value, axes));
  return withBatch(computed(node, row, axes, value.type), value.batch);
}

/** Runs an operation that takes one image or sequence on each of a row's, as when frames are merged into the batch. */
export function forEachAlong(
  op: Operator,
  values: readonly Value[],
  axis: number,
  apply: (items: Value[]) => Value,
): Value {
  for (const value of values) checkWithinRow(value, range(value.shape.length).toSpliced(axis, 1));
  return perRow(op, values, (rows) => {
    const count = rows[0].shape[axis];
    if (count === 1) return apply(rows);
    if (count === 0 || count > 256) throw new Unsupported(`${count} images or sequences in one row`);
    const results = range(count).map((i) => apply(rows.map((row) => take(op, row, axis, [i]))));
    return concatenate(op, results, axis);
  });
}
