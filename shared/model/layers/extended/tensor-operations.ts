// Arithmetic on tensors between layers, such as `x + 3`. The Keras reader writes each as a layer of the class
// `Operation`, with the option `function` and the call argument `operands`. Axes in options count the batch axis.
import { isCount } from '../../../guards.js';
import { sizeOf } from '../../../math/shapes.js';
import { quoted } from '../../../text.js';
import type { GraphNode } from '../../graph/operations.js';
import { axesOf } from '../parsers.js';
import { ACTIVATIONS } from './activations.js';
import { type ExtendedCall, isNode, type NodeBuilder } from './call.js';

type Operand = GraphNode | number;
type Unary = (call: ExtendedCall, x: GraphNode) => GraphNode;

const BINARY: Readonly<Record<string, (ops: NodeBuilder, a: Operand, b: Operand) => GraphNode>> = {
  add: (ops, a, b) => ops.add(a, b),
  subtract: (ops, a, b) => ops.subtract(a, b),
  multiply: (ops, a, b) => ops.multiply(a, b),
  divide: (ops, a, b) => ops.divide(a, b),
  maximum: (ops, a, b) => ops.maximum(a, b),
  minimum: (ops, a, b) => ops.minimum(a, b),
  matmul: (ops, a, b) => ops.node({ kind: 'matmul' }, a, b),
  equal: (ops, a, b) => ops.node({ kind: 'equal' }, a, b),
  not_equal: (ops, a, b) => ops.notEqual(a, b),
  greater: (ops, a, b) => ops.node({ kind: 'greater' }, a, b),
  less: (ops, a, b) => ops.node({ kind: 'greater' }, b, a),
  logical_and: (ops, a, b) => ops.multiply(ops.notEqual(a, 0), ops.notEqual(b, 0)),
  logical_or: (ops, a, b) => ops.maximum(ops.notEqual(a, 0), ops.notEqual(b, 0)),
};

function total(call: ExtendedCall, x: GraphNode): GraphNode {
  const { config, ops } = call;
  if (config.get('axis') === undefined) config.unsupported('it works across the rows of a batch');
  const axes = axesOf(call);
  const summed = axes.reduce((part, axis) => ops.sum(part, axis), x);
  return config.flag('keepdims', false)
    ? summed
    : ops.reshape(
        summed,
        x.shape.filter((_, axis) => !axes.includes(axis)),
      );
}

/** A list that starts with the batch axis, without it. */
function rowPart({ config }: ExtendedCall, key: string, batchEntries: readonly unknown[]): number[] {
  const [batch, ...rest] = config.list(key);
  if (!batchEntries.includes(batch)) config.unsupported('it works across the rows of a batch');
  return rest.every(isCount) ? rest : config.refuse(key);
}

/** The option `key` has an entry for each axis: an index, a slice as [start, stop, step], null for a new axis, or "...". */
function getItem({ config, ops }: ExtendedCall, x: GraphNode): GraphNode {
  const key = config.list('key');
  const skipped = x.shape.length + 1 - key.filter((entry) => entry !== null && entry !== '...').length;
  if (skipped < 0) config.refuse('key');
  const [batch, ...entries] = key.flatMap((entry) => (entry === '...' ? new Array(skipped).fill([]) : [entry]));
  if (!Array.isArray(batch) || batch.some((part) => part !== null))
    config.unsupported('it works across the rows of a batch');
  const shape: number[] = [];
  let [result, axis] = [x, 0];
  for (const entry of entries) {
    if (entry === null) {
      shape.push(1);
      continue;
    }
    const parts: unknown[] = [entry].flat();
    const length = x.shape[axis];
    if (!parts.every((part) => part === null || Number.isInteger(part)) || !isCount(parts[2] ?? 1))
      config.refuse('key');
    const [start, stop] = [parts[0] ?? 0, parts[1] ?? length].map(Number).map((at) => (at < 0 ? length + at : at));
    const step = Number(parts[2] ?? 1);
    const first = Array.isArray(entry) ? Math.max(start, 0) : start;
    const count = Array.isArray(entry) ? Math.ceil((Math.min(stop, length) - first) / step) : 1;
    if (Array.isArray(entry)) shape.push(count);
    result = ops.slice(result, axis++, first, count, step);
  }
  return ops.reshape(result, [...shape, ...x.shape.slice(axis)]);
}

function activation(name: string): Unary {
  return ({ ops }, x) => ACTIVATIONS[name](ops, x);
}

const UNARY: Readonly<Record<string, Unary>> = {
  ...Object.fromEntries(
    ['relu', 'relu6', 'sigmoid', 'tanh', 'silu', 'softplus', 'softsign', 'selu', 'hard_silu'].map((name) => [
      name,
      activation(name),
    ]),
  ),
  ...Object.fromEntries(
    (['exp', 'log', 'sqrt', 'rsqrt', 'erf'] as const).map((name): [string, Unary] => [
      name,
      ({ ops }, x) => ops.smooth(name, x),
    ]),
  ),
  hard_sigmoid: activation('hard_sigmoid_v3'),
  gelu: ({ config, ops }, x) => ops.smooth(config.flag('approximate', false) ? 'geluTanh' : 'gelu', x),
  softmax: (call, x) =>
    axesOf(call)[0] === x.shape.length - 1 ? ACTIVATIONS.softmax(call.ops, x) : call.config.refuse('axis'),
  negative: ({ ops }, x) => ops.multiply(x, -1),
  square: ({ ops }, x) => ops.multiply(x, x),
  absolute: ({ ops }, x) => ops.rectify(x, -1),
  logical_not: ({ ops }, x) => ops.node({ kind: 'equal' }, x, 0),
  sum: total,
  any: (call, x) => call.ops.isPositive(total(call, call.ops.notEqual(x, 0))),
  mean: (call, x) => {
    const summed = total(call, x);
    return call.ops.divide(summed, sizeOf(x.shape) / sizeOf(summed.shape));
  },
  cast: ({ config, ops }, x) => {
    config.oneOf('sparse', false);
    return config.oneOf('to', 'float32', 'bool') === 'bool' ? ops.notEqual(x, 0) : x;
  },
  reshape: (call, x) => call.ops.reshape(x, rowPart(call, 'newshape', [-1])),
  transpose: (call, x) =>
    call.ops.transpose(
      x,
      rowPart(call, 'axes', [0]).map((axis) => axis - 1),
    ),
  expand_dims: (call, x) => call.ops.expand(x, axesOf({ ...call, shape: [...x.shape, 1] })[0]),
  squeeze: (call, x) => {
    const axes = call.config.get('axis') === undefined ? call.config.refuse('axis') : axesOf(call);
    return call.ops.reshape(
      x,
      x.shape.filter((_, axis) => !axes.includes(axis)),
    );
  },
  broadcast_to: (call, x) => call.ops.node({ kind: 'broadcast', shape: rowPart(call, 'shape', [null, -1]) }, x),
  zeros_like: ({ ops }, x) => ops.select(x, 0, 0),
  ones_like: ({ ops }, x) => ops.select(x, 1, 1),
  get_item: getItem,
};

/** A number, or lists of numbers that are broadcast against a batch of rows of the given rank. */
function constantOf({ config, ops }: ExtendedCall, value: unknown, rank: number): Operand {
  if (typeof value === 'number' || typeof value === 'boolean') return Number(value);
  const shape: number[] = [];
  for (let part = value; Array.isArray(part); part = part[0]) shape.push(part.length);
  const values = [value].flat(shape.length);
  if (values.length !== sizeOf(shape) || !values.every((part) => typeof part === 'number'))
    config.invalid('an operand cannot be read');
  if (shape.length > rank && (shape.shift() !== 1 || shape.length > rank))
    config.unsupported('it works across the rows of a batch');
  return ops.constant(shape, (index) => Number(values[index]));
}

export function tensorOperation(call: ExtendedCall): GraphNode {
  const { config, ops, shape } = call;
  const name = String(config.get('function'));
  const given = call.argument('operands');
  const arity = Object.hasOwn(BINARY, name) ? 2 : Object.hasOwn(UNARY, name) ? 1 : 0;
  if (arity === 0) config.unsupported(`it has no kernels for the operation ${quoted(name)}`);
  if (!Array.isArray(given) || given.length !== arity) return config.unsupported(`it has other than ${arity} operands`);
  if (arity === 1) return UNARY[name](call, call.inputs[0]);
  const [a, b] = given.map((operand) => (isNode(operand) ? operand : constantOf(call, operand, shape.length)));
  // Broadcasting would lay the batch axis of one along another axis of the other.
  if (given.some((operand) => isNode(operand) && operand.shape.length !== shape.length)) {
    config.unsupported('its operands differ in rank');
  }
  return BINARY[name](ops, a, b);
}
