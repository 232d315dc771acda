// Functions of each element, with NumPy's broadcasting. They fold constants.
import { sameShape, sizeOf } from '../../../shared/math/shapes.js';
import type { GraphNode, Operation, SmoothFunction } from '../../../shared/model/graph/operations.js';
import { arrange, commonShape, expand, leaderOf, perRow, withRank } from './layout.js';
import type { Operator } from './operator.js';
import {
  type Constant,
  computed,
  isConstant,
  range,
  scalar,
  uniformValue,
  type Value,
  type ValueType,
} from './values.js';

export function fold(
  op: Operator,
  constants: readonly Constant[],
  type: ValueType,
  element: (...operands: number[]) => number,
): Constant {
  const shape = commonShape(constants.map((constant) => constant.shape));
  const [a, b = a, c = a] = constants.map((constant) => (expand(op, constant, shape) as Constant).data);
  return op.tabulate(type, shape, (i) => element(a[i], b[i], c[i]));
}

function elementwise(
  op: Operator,
  values: readonly Value[],
  type: ValueType,
  element: (...operands: number[]) => number,
  build: (...nodes: GraphNode[]) => GraphNode,
): Value {
  if (values.every(isConstant)) return fold(op, values, type, element);
  const rank = commonShape(values.map(({ shape }) => shape)).length;
  const aligned = values.map((value) => withRank(op, value, rank));
  return perRow(op, aligned, (rows) => {
    const shape = commonShape(rows.map((row) => row.shape));
    const leader = leaderOf(rows);
    const isWhole = leader !== undefined && sameShape(leader.shape, shape);
    const axes = isWhole ? [...leader.order] : range(rank).filter((axis) => shape[axis] !== 1);
    const nodes = rows.map((row) => {
      const uniform = isWhole ? uniformValue(row) : undefined;
      if (uniform !== undefined) return arrange(op, scalar(uniform));
      const first = axes.findIndex((axis) => row.shape[axis] !== 1);
      return arrange(op, row, first < 0 ? [] : axes.slice(first));
    });
    return computed(build(...nodes), shape, axes, type);
  });
}

function isParameterOf(x: GraphNode, parameter: GraphNode): boolean {
  const { length } = parameter.shape;
  return !parameter.batched && length > 0 && sameShape(parameter.shape, x.shape.slice(-length));
}

/** Whether `a` is the result already, because `b` is `neutral` everywhere and adds no elements. */
function isNeutral(a: Value, b: Value, neutral: number): boolean {
  return uniformValue(b) === neutral && sameShape(commonShape([a.shape, b.shape]), a.shape);
}

export function add(op: Operator, a: Value, b: Value): Value {
  if (isNeutral(a, b, 0)) return a;
  const withBias = (x: GraphNode, bias: GraphNode): GraphNode | undefined => {
    const { operation, inputs } = x;
    if (inputs.length !== 2 || !isParameterOf(x, bias)) return undefined;
    const fits =
      operation.kind === 'dense'
        ? bias.shape.length === 1
        : operation.kind === 'scaleShift' && sameShape(bias.shape, inputs[1].shape);
    return fits ? op.node(operation, ...inputs, bias) : undefined;
  };
  const build = (x: GraphNode, y: GraphNode): GraphNode =>
    withBias(x, y) ?? withBias(y, x) ?? op.node({ kind: 'add' }, x, y);
  return elementwise(op, [a, b], a.type, (x, y) => x + y, build);
}

export function multiply(op: Operator, a: Value, b: Value): Value {
  if (isNeutral(a, b, 1)) return a;
  const scaled = (x: GraphNode, scale: GraphNode): GraphNode | undefined =>
    x.operation.kind === 'normalize' && isParameterOf(x, scale) ? op.node({ kind: 'scaleShift' }, x, scale) : undefined;
  const build = (x: GraphNode, y: GraphNode): GraphNode =>
    scaled(x, y) ?? scaled(y, x) ?? op.node({ kind: 'multiply' }, x, y);
  return elementwise(op, [a, b], a.type, (x, y) => x * y, build);
}

/** factor * x + shift */
export function affine(op: Operator, x: Value, factor: number, shift = 0): Value {
  return add(op, multiply(op, x, scalar(factor)), scalar(shift));
}

export function subtract(op: Operator, a: Value, b: Value): Value {
  return add(op, a, affine(op, b, -1));
}

export function compare(op: Operator, kind: 'greater' | 'equal', a: Value, b: Value): Value {
  const holds = (x: number, y: number): number => Number(kind === 'greater' ? x > y : x === y);
  return elementwise(op, [a, b], 'boolean', holds, (x, y) => op.node({ kind }, x, y));
}

export function select(op: Operator, condition: Value, a: Value, b: Value): Value {
  const uniform = uniformValue(condition);
  if (uniform !== undefined) return expand(op, uniform ? a : b, commonShape([condition.shape, a.shape, b.shape]));
  const build = (...nodes: GraphNode[]): GraphNode => op.node({ kind: 'select' }, ...nodes);
  return elementwise(op, [condition, a, b], a.type, (holds, x, y) => (holds ? x : y), build);
}

/** An operation on each element of one value, in whatever order they are. */
export function map(op: Operator, x: Value, operation: Operation): Value {
  if (isConstant(x))
    return computed(op.node(operation, arrange(op, x, undefined, [sizeOf(x.shape)])), x.shape, undefined, x.type);
  return { ...x, node: op.node(operation, x.node) };
}

/** The functions that exporters apply to constants, as in attention's scale. */
const FOLDED: Partial<Record<SmoothFunction, (x: number) => number>> = {
  sqrt: Math.sqrt,
  reciprocal: (x) => 1 / x,
  exp: Math.exp,
  log: Math.log,
};

export function smooth(op: Operator, x: Value, activation: SmoothFunction): Value {
  const element = FOLDED[activation];
  return element && isConstant(x) ? fold(op, [x], 'float', element) : map(op, x, { kind: 'smooth', activation });
}

export function rectify(op: Operator, x: Value, leak = 0, cap = Infinity): Value {
  if (isConstant(x)) return fold(op, [x], x.type, (u) => (u > 0 ? Math.min(u, cap) : leak * u));
  return map(op, x, { kind: 'rectifier', leak, cap });
}
