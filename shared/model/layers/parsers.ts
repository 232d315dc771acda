import { isCount } from '../../guards.js';
import { type Shape, sameShape, sizeOf } from '../../math/shapes.js';
import { quoted } from '../../text.js';
import { constantNode, createNode } from '../graph/node.js';
import type { GraphNode, Operation, WeightSpec } from '../graph/operations.js';
import type { LayerConfig } from './config.js';
import { slideWindow } from './windows.js';

/** One use of a layer. A shared layer has several, which get the same weights. */
export interface LayerCall {
  readonly config: LayerConfig;
  readonly inputs: readonly GraphNode[];
  /** The shape of the first input. */
  readonly shape: Shape;
  readonly site: string;
  /** The call's keyword arguments that are set, with nodes in place of links to other layers. */
  readonly args: Readonly<Record<string, unknown>>;
  /** Applies the model that a wrapper layer holds. */
  readonly applyInner?: (input: GraphNode) => GraphNode;
  weight(role: string, shape: Shape, defaultInitializer: string, overrides?: Partial<WeightSpec>): GraphNode;
}

type LayerParser = (call: LayerCall) => GraphNode;

export const PLAIN_SMOOTH_ACTIVATIONS = ['elu', 'selu', 'tanh', 'sigmoid', 'softplus', 'softsign', 'swish'] as const;

function node(call: LayerCall, operation: Operation, ...parameters: GraphNode[]): GraphNode {
  return createNode(call.config.name, operation, ...call.inputs, ...parameters);
}

function activated({ config }: LayerCall, input: GraphNode): GraphNode {
  const name = config.oneOf('activation', 'linear', 'relu', 'relu6', 'softmax', ...PLAIN_SMOOTH_ACTIVATIONS);
  if (name === 'linear') return input;
  const operation: Operation =
    name === 'softmax'
      ? { kind: 'softmax' }
      : name === 'relu' || name === 'relu6'
        ? { kind: 'rectifier', leak: 0, cap: name === 'relu' ? Infinity : 6 }
        : { kind: 'smooth', activation: name };
  return createNode(config.name, operation, input);
}

/** The kernel, and the bias if there is one. */
export function affine(call: LayerCall, kernelShape: Shape): GraphNode[] {
  const kernel = call.weight('kernel', kernelShape, 'glorot_normal');
  return call.config.flag('use_bias', true) ? [kernel, call.weight('bias', kernelShape.slice(-1), 'zeros')] : [kernel];
}

/** The `axis` option as ascending indices into a row's shape. The topology counts the batch axis, and we do not. */
export function axesOf({ config, shape }: LayerCall): number[] {
  return [config.get('axis') ?? -1].flat().map((axis) => {
    if (typeof axis !== 'number' || !Number.isInteger(axis) || Math.abs(axis + 0.5) > shape.length + 1) {
      return config.invalid(`its axis does not fit rows of shape [${shape}]`);
    }
    const index = axis < 0 ? shape.length + axis : axis - 1;
    return index < 0 ? config.unsupported('it works across the rows of a batch') : index;
  });
}

function dense(call: LayerCall): GraphNode {
  const { config, shape } = call;
  if (shape.length === 0) config.invalid('it needs rows with at least one axis');
  const units = config.count('units');
  const weights = affine(call, [shape[shape.length - 1], units]);
  return activated(call, node(call, { kind: 'dense' }, ...weights));
}

function convolution(call: LayerCall, rank: number): GraphNode {
  const { config } = call;
  config.oneOf('groups', 1);
  const filters = config.count('filters');
  const sizes = config.counts('kernel_size', rank);
  const strides = config.counts('strides', rank, 1);
  const dilations = config.counts('dilation_rate', rank, 1);
  if (sizeOf(strides) > 1 && sizeOf(dilations) > 1) config.invalid('it has both strides and a dilation_rate');
  const padding = config.oneOf('padding', 'valid', 'same');
  const window = slideWindow(config, call.shape, rank, { sizes, strides, dilations, padding });
  const weights = affine(call, [...sizes, window.channels, filters]);
  return activated(call, node(call, { kind: 'convolution', window, groups: 1 }, ...weights));
}

function pooling(call: LayerCall, kind: 'maxPool' | 'averagePool', rank: number): GraphNode {
  const { config } = call;
  const sizes = config.counts('pool_size', rank, 2);
  const strides = config.counts('strides', rank, sizes);
  const padding = config.oneOf('padding', 'valid', 'same');
  const window = slideWindow(config, call.shape, rank, { sizes, strides, padding });
  return node(call, { kind, window });
}

function globalPooling(call: LayerCall, kind: 'maxPool' | 'averagePool', rank: number): GraphNode {
  const { config, shape } = call;
  config.oneOf('keepdims', false);
  const window = slideWindow(config, shape, rank, { sizes: shape, strides: shape, padding: 'valid' });
  return createNode(config.name, { kind: 'reshape', shape: [window.channels] }, node(call, { kind, window }));
}

function flatten(call: LayerCall): GraphNode {
  call.config.oneOf('data_format', 'channels_last');
  return node(call, { kind: 'reshape', shape: [sizeOf(call.shape)] });
}

function reshape(call: LayerCall): GraphNode {
  const target = call.config.list('target_shape');
  const known = target.filter(isCount);
  const rest = sizeOf(call.shape) / sizeOf(known);
  const open = target.filter((length) => length === null || length === -1).length;
  if (known.length + open < target.length || open > 1 || !(open === 1 ? isCount(rest) : rest === 1)) {
    call.config.invalid(`its target_shape does not fit rows of shape [${call.shape}]`);
  }
  const shape = target.map((length) => (isCount(length) ? length : rest));
  return node(call, { kind: 'reshape', shape });
}

function dropout(call: LayerCall): GraphNode {
  // Masks follow the batch's seed, so that a run can be repeated; the layer's own seed has no part in them.
  call.config.get('seed');
  const rate = call.config.number('rate');
  if (rate < 0 || rate >= 1) call.config.refuse('rate');
  return rate === 0 ? call.inputs[0] : node(call, { kind: 'dropout', rate, site: call.site });
}

function embedding(call: LayerCall): GraphNode {
  const { config } = call;
  config.oneOf('mask_zero', false);
  config.get('input_length');
  let source = call.inputs[0];
  while (source.operation.kind === 'reshape') source = source.inputs[0];
  if (source.operation.kind !== 'input') config.unsupported('its indices are computed by another layer');
  const width = config.count('output_dim');
  const table = call.weight('embeddings', [config.count('input_dim'), width], 'random_uniform');
  return node(call, { kind: 'embedding' }, table);
}

function layerNormalization(call: LayerCall): GraphNode {
  const { config, shape } = call;
  config.oneOf('rms_scaling', false);
  const axes = axesOf(call);
  const first = shape.length - axes.length;
  if (axes.length === 0 || axes.some((axis, index) => axis !== first + index)) {
    config.unsupported('it normalizes over axes that are not the last ones');
  }
  const block = shape.slice(first);
  const normalized = node(call, { kind: 'normalize', width: sizeOf(block), epsilon: config.number('epsilon', 1e-3) });
  const gamma = config.flag('scale', true) ? call.weight('gamma', block, 'ones') : undefined;
  const beta = config.flag('center', true) ? [call.weight('beta', block, 'zeros')] : [];
  if (!gamma && beta.length === 0) return normalized;
  return createNode(
    config.name,
    { kind: 'scaleShift' },
    normalized,
    gamma ?? constantNode(config.name, 1, block),
    ...beta,
  );
}

function relu(call: LayerCall): GraphNode {
  call.config.oneOf('negative_slope', 0);
  call.config.oneOf('threshold', 0);
  const cap = call.config.number('max_value', Infinity);
  if (cap < 0) call.config.invalid('max_value must not be negative');
  return node(call, { kind: 'rectifier', leak: 0, cap });
}

function elu(call: LayerCall): GraphNode {
  call.config.oneOf('alpha', 1);
  return node(call, { kind: 'smooth', activation: 'elu' });
}

function softmax(call: LayerCall): GraphNode {
  if (!sameShape(axesOf(call), [call.shape.length - 1])) call.config.unsupported('its axis is not the last one');
  return node(call, { kind: 'softmax' });
}

function add(call: LayerCall): GraphNode {
  if (!call.inputs.every(({ shape }) => sameShape(shape, call.shape))) {
    call.config.unsupported('its inputs differ in shape');
  }
  return node(call, { kind: 'add' });
}

function multiply(call: LayerCall): GraphNode {
  if (call.inputs.length !== 2) call.config.unsupported('it has other than two inputs');
  return { ...add(call), operation: { kind: 'multiply' } };
}

function concatenate(call: LayerCall): GraphNode {
  const [axis, ...others] = axesOf(call);
  if (axis === undefined || others.length > 0) call.config.invalid('it needs one axis');
  if (!call.inputs.every(({ shape }) => sameShape(shape, call.shape.with(axis, shape[axis])))) {
    call.config.invalid('its inputs differ in shape on another axis than the joined one');
  }
  return node(call, { kind: 'concatenate', axis });
}

const MERGE_PARSERS: ReadonlyMap<string, LayerParser> = new Map([
  ['Add', add],
  ['Multiply', multiply],
  ['Concatenate', concatenate],
]);

const PARSERS: ReadonlyMap<string, LayerParser> = new Map<string, LayerParser>([
  ['Dense', dense],
  ['Conv1D', (call) => convolution(call, 1)],
  ['Conv2D', (call) => convolution(call, 2)],
  ['MaxPooling1D', (call) => pooling(call, 'maxPool', 1)],
  ['MaxPooling2D', (call) => pooling(call, 'maxPool', 2)],
  ['AveragePooling1D', (call) => pooling(call, 'averagePool', 1)],
  ['AveragePooling2D', (call) => pooling(call, 'averagePool', 2)],
  ['GlobalMaxPooling1D', (call) => globalPooling(call, 'maxPool', 1)],
  ['GlobalMaxPooling2D', (call) => globalPooling(call, 'maxPool', 2)],
  ['GlobalAveragePooling1D', (call) => globalPooling(call, 'averagePool', 1)],
  ['GlobalAveragePooling2D', (call) => globalPooling(call, 'averagePool', 2)],
  ['Flatten', flatten],
  ['Reshape', reshape],
  ['Dropout', dropout],
  ['Embedding', embedding],
  ['LayerNormalization', layerNormalization],
  ['Activation', (call) => activated(call, call.inputs[0])],
  ['ReLU', relu],
  ['LeakyReLU', (call) => node(call, { kind: 'rectifier', leak: call.config.number('alpha', 0.3), cap: Infinity })],
  ['ELU', elu],
  ['Softmax', softmax],
]);

/** Turns one use of a layer into graph nodes, and returns the last. */
export function parseLayerCall(call: LayerCall): GraphNode {
  const { config, inputs } = call;
  for (const key in call.args) config.unsupported(`it is called with ${quoted(key)}`);
  const parser = PARSERS.get(config.className) ?? MERGE_PARSERS.get(config.className);
  if (!parser) return config.unsupported(`it has no kernels for ${quoted(config.className)} layers`);
  if (inputs.length > 1 && !MERGE_PARSERS.has(config.className)) config.invalid('it takes one input, but gets several');
  return parser(call);
}
