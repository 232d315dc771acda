import { isCount } from '../../../guards.js';
import type { GraphNode, SmoothFunction } from '../../graph/operations.js';
import { PLAIN_SMOOTH_ACTIVATIONS } from '../parsers.js';
import type { ExtendedCall, NodeBuilder, ParserTable } from './call.js';

type Activation = (ops: NodeBuilder, x: GraphNode) => GraphNode;

function smooth(name: SmoothFunction): Activation {
  return (ops, x) => ops.smooth(name, x);
}

function hardSigmoid(slope: number): Activation {
  return (ops, x) => ops.rectify(ops.add(ops.multiply(x, slope), 0.5), 0, 1);
}

export const ACTIVATIONS: Readonly<Record<string, Activation>> = {
  linear: (_, x) => x,
  ...Object.fromEntries(PLAIN_SMOOTH_ACTIVATIONS.map((name) => [name, smooth(name)])),
  relu: (ops, x) => ops.rectify(x),
  relu6: (ops, x) => ops.rectify(x, 0, 6),
  leaky_relu: (ops, x) => ops.rectify(x, 0.2),
  softmax: (ops, x) => ops.node({ kind: 'softmax' }, x),
  log_softmax: (ops, x) => ops.node({ kind: 'logSoftmax' }, x),
  silu: smooth('swish'),
  gelu: smooth('gelu'),
  gelu_new: smooth('geluTanh'),
  exponential: smooth('exp'),
  hard_silu: smooth('hardSwish'),
  hard_swish: smooth('hardSwish'),
  hard_sigmoid: hardSigmoid(0.2),
  // Keras 3 changed the slope. Its reader gives the function this name, so that nothing takes it for the older one.
  hard_sigmoid_v3: hardSigmoid(1 / 6),
  mish: (ops, x) => ops.multiply(x, ops.smooth('tanh', ops.smooth('softplus', x))),
};

export function activationName({ config }: ExtendedCall, key: string, fallback: string): string {
  return config.oneOf(key, fallback, ...Object.keys(ACTIVATIONS));
}

/** Applies the layer's `activation`. */
export function activate(call: ExtendedCall, x: GraphNode): GraphNode {
  return ACTIVATIONS[activationName(call, 'activation', 'linear')](call.ops, x);
}

function relu({ config, ops, inputs: [x] }: ExtendedCall): GraphNode {
  config.oneOf('threshold', 0);
  const cap = config.number('max_value', Infinity);
  if (cap < 0) config.invalid('max_value must not be negative');
  return ops.rectify(x, config.number('negative_slope', 0), cap);
}

function parametricRelu({ config, ops, inputs: [x], weight }: ExtendedCall): GraphNode {
  const shared = [config.get('shared_axes') ?? []].flat();
  if (!shared.every((axis) => isCount(axis) && axis <= x.shape.length)) config.refuse('shared_axes');
  const shape = x.shape.map((length, axis) => (shared.includes(axis + 1) ? 1 : length));
  const above = ops.rectify(x);
  return ops.add(above, ops.multiply(ops.subtract(x, above), weight('alpha', shape, 'zeros')));
}

export const ACTIVATION_LAYERS: ParserTable = {
  Activation: (call) => activate(call, call.inputs[0]),
  ReLU: relu,
  PReLU: parametricRelu,
};
