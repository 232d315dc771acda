// Operators that work along some axes of a row: reductions, softmax and the normalizations.
import { sameShape, sizeOf } from '../../../../shared/math/shapes.js';
import type { GraphNode, Operation, WindowAxis } from '../../../../shared/model/graph/operations.js';
import { add, affine, multiply, smooth, subtract } from '../arithmetic.js';
import { arrange, checkWithinRow, offsetIn, perRow, reshape, reshapeNode, storedAxes } from '../layout.js';
import type { Lowering, Lowerings, Operator } from '../operator.js';
import { axisIn, check, computed, isConstant, range, scalar, stridesOf, Unsupported, type Value } from '../values.js';

/** Applies an operation that keeps the shape to a row that has `last` as its last axes. */
function along(op: Operator, x: Value, last: readonly number[], apply: (node: GraphNode) => GraphNode): Value {
  checkWithinRow(x, last);
  return perRow(op, [x], ([row]) => {
    const axes = [...storedAxes(row).filter((axis) => !last.includes(axis)), ...last];
    return computed(apply(arrange(op, row, axes)), row.shape, axes);
  });
}

export function normalize(op: Operator, x: Value, axes: readonly number[], epsilon: number): Value {
  check(epsilon >= 0, `its epsilon is ${epsilon}`);
  const width = sizeOf(axes.map((axis) => x.shape[axis]));
  return along(op, x, axes, (node) => op.node({ kind: 'normalize', width, epsilon }, node));
}

export function softmaxAlong(op: Operator, x: Value, axis: number, kind: 'softmax' | 'logSoftmax' = 'softmax'): Value {
  return along(op, x, [axis], (node) => op.node({ kind }, node));
}

function axesFrom(x: Value, first: number): number[] {
  return range(x.shape.length).slice(axisIn(x.shape.length, first));
}

const softmax =
  (kind: 'softmax' | 'logSoftmax'): Lowering =>
  (op) => {
    const x = op.input(0);
    if (op.model.opset >= 13) return softmaxAlong(op, x, axisIn(x.shape.length, op.int('axis', -1)), kind);
    const [axis] = axesFrom(x, op.int('axis', 1));
    const flat = reshape(op, x, [...x.shape.slice(0, axis), sizeOf(x.shape.slice(axis))]);
    return reshape(op, softmaxAlong(op, flat, axis, kind), x.shape);
  };

export function reducedAxes(op: Operator): number[] {
  const rank = op.input(0).shape.length;
  const given = op.list('axes', 1) ?? [];
  if (given.length === 0) return op.int('noop_with_empty_axes', 0) ? [] : range(rank);
  return [...new Set(given.map((axis) => axisIn(rank, axis)))].sort((a, b) => a - b);
}

function pooled(input: number, size: number): WindowAxis {
  return { input, output: input / size, size, stride: size === input ? 1 : size, dilation: 1, padBefore: 0 };
}

type Reduction = 'sum' | 'mean' | 'max' | 'product';

/** The axes stay, with length 1. */
export function reduce(op: Operator, x: Value, reduced: readonly number[], kind: Reduction): Value {
  checkWithinRow(x, reduced);
  const count = sizeOf(reduced.map((axis) => x.shape[axis]));
  if (count === 1) return x;
  const shapeOf = ({ shape }: Value): number[] => shape.map((length, axis) => (reduced.includes(axis) ? 1 : length));
  if (kind === 'mean' && x.type !== 'float') throw new Unsupported('a mean of integers');
  if (isConstant(x)) {
    const result = op.tabulate(x.type, shapeOf(x), () => ({ sum: 0, mean: 0, max: -Infinity, product: 1 })[kind]);
    const steps = stridesOf(result.shape).map((stride, axis) => (reduced.includes(axis) ? 0 : stride));
    const target = offsetIn(x.shape, steps);
    op.spend('computed constants', x.data.length);
    x.data.forEach((element, i) => {
      const [at, { data }] = [target(i), result];
      if (kind === 'max') data[at] = Math.max(data[at], element);
      else if (kind === 'product') data[at] *= element;
      else data[at] += kind === 'mean' ? element / count : element;
    });
    return result;
  }
  if (kind === 'product') throw new Unsupported('an operand computed from the input or from weights');
  return perRow(op, [x], ([row]) => {
    const stored = storedAxes(row);
    const first = stored.findIndex((axis) => reduced.includes(axis));
    const inside = stored.filter((axis) => reduced.includes(axis));
    const [before, after] = [stored.slice(0, first), stored.slice(first).filter((axis) => !reduced.includes(axis))];
    const [outer, lengths, inner] = [before, inside, after].map((axes) => axes.map((axis) => row.shape[axis]));
    const node = arrange(op, row, [...before, ...inside, ...after]);
    const result = (reduction: GraphNode): Value => computed(reduction, shapeOf(row), [...before, ...after], x.type);
    // Global pooling of a channels-last image has kernels of its own.
    const isImage = outer.length === 0 && lengths.length === 2;
    if (kind === 'max' || (kind === 'mean' && isImage)) {
      const [height, width] = isImage ? lengths : [sizeOf(outer), count];
      const window = { y: pooled(height, isImage ? height : 1), x: pooled(width, width), channels: sizeOf(inner) };
      const operation: Operation = { kind: kind === 'max' ? 'maxPool' : 'averagePool', window };
      return result(op.node(operation, reshapeNode(op, node, [height, width, window.channels])));
    }
    const total = op.node({ kind: 'sum', axis: outer.length }, reshapeNode(op, node, [...outer, count, ...inner]));
    return affine(op, result(total), kind === 'mean' ? 1 / count : 1);
  });
}

const reduction =
  (apply: (op: Operator, x: Value, axes: number[]) => Value): Lowering =>
  (op) => {
    const axes = reducedAxes(op);
    const result = apply(op, op.input(0), axes);
    const remaining = result.shape.filter((_, axis) => !axes.includes(axis));
    return op.int('keepdims', 1) ? result : reshape(op, result, remaining);
  };

const epsilonOf = (op: Operator): number => op.float('epsilon', Math.fround(1e-5));

/** Applies inputs 2 and 3, which have one element for each channel. */
function scaleChannels(op: Operator, x: Value): Value {
  const shape = [x.shape[1], ...x.shape.slice(2).map(() => 1)];
  return add(op, multiply(op, x, reshape(op, op.input(1), shape)), reshape(op, op.input(2), shape));
}

export const NORMALIZATION: Lowerings = {
  ReduceSum: reduction((op, x, axes) => reduce(op, x, axes, 'sum')),
  ReduceMean: reduction((op, x, axes) => reduce(op, x, axes, 'mean')),
  ReduceMax: reduction((op, x, axes) => reduce(op, x, axes, 'max')),
  ReduceMin: reduction((op, x, axes) => affine(op, reduce(op, affine(op, x, -1), axes, 'max'), -1)),
  ReduceProd: reduction((op, x, axes) => reduce(op, x, axes, 'product')),
  ReduceL2: reduction((op, x, axes) => smooth(op, reduce(op, multiply(op, x, x), axes, 'sum'), 'sqrt')),
  GlobalAveragePool: (op) => reduce(op, op.input(0), axesFrom(op.input(0), 2), 'mean'),
  GlobalMaxPool: (op) => reduce(op, op.input(0), axesFrom(op.input(0), 2), 'max'),
  Softmax: softmax('softmax'),
  LogSoftmax: softmax('logSoftmax'),

  LayerNormalization(op) {
    const [x, shift, epsilon] = [op.input(0), op.inputs[2] ?? scalar(0), epsilonOf(op)];
    const axes = axesFrom(x, op.int('axis', -1));
    const y = add(op, multiply(op, normalize(op, x, axes, epsilon), op.input(1)), shift);
    if (!op.usesOutput(1) && !op.usesOutput(2)) return y;
    const mean = reduce(op, x, axes, 'mean');
    const centred = subtract(op, x, mean);
    const variance = reduce(op, multiply(op, centred, centred), axes, 'mean');
    return [y, mean, smooth(op, affine(op, variance, 1, epsilon), 'rsqrt')];
  },
  InstanceNormalization: (op) => scaleChannels(op, normalize(op, op.input(0), axesFrom(op.input(0), 2), epsilonOf(op))),
  GroupNormalization(op) {
    const x = op.input(0);
    const groups = op.int('num_groups', 0);
    check(groups > 0 && x.shape[1] % groups === 0, `it cannot have ${groups} groups`);
    const grouped = reshape(op, x, [x.shape[0], groups, sizeOf(x.shape.slice(1)) / groups]);
    const normalized = normalize(op, grouped, [2], epsilonOf(op));
    // Before opset 21 the scale and the shift have an element for each group.
    if (op.model.opset < 21) return reshape(op, scaleChannels(op, normalized), x.shape);
    return scaleChannels(op, reshape(op, normalized, x.shape));
  },
  BatchNormalization(op) {
    const [x, ...parameters] = range(5).map((index) => op.input(index));
    const epsilon = epsilonOf(op);
    check(epsilon >= 0, `its epsilon is ${epsilon}`);
    check(
      parameters.every(({ shape }) => sameShape(shape, [x.shape[1]])),
      'its parameters do not fit its channels',
    );
    const nodes = parameters.map((parameter) => arrange(op, parameter));
    if (op.int('training_mode', 0) && (isConstant(x) || !x.node.batched || nodes[2].operation.kind !== 'weight')) {
      throw new Unsupported('batch statistics but no running ones');
    }
    return along(op, x, [1], (node) => op.node({ kind: 'batchNorm', epsilon }, node, ...nodes));
  },
};
