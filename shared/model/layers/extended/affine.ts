import { sizeOf } from '../../../math/shapes.js';
import type { GraphNode, Window } from '../../graph/operations.js';
import { affine } from '../parsers.js';
import { slideWindow } from '../windows.js';
import { activate } from './activations.js';
import type { ExtendedCall, MaskedNode, ParserTable } from './call.js';

function dense(call: ExtendedCall): GraphNode {
  const { config, ops, shape } = call;
  if (shape.length === 0) config.invalid('it needs rows with at least one axis');
  const weights = affine(call, [shape[shape.length - 1], config.count('units')]);
  return activate(call, ops.node({ kind: 'dense' }, call.inputs[0], ...weights));
}

function windowOf({ config, shape }: ExtendedCall, rank: number): { sizes: number[]; window: Window } {
  const sizes = config.counts('kernel_size', rank);
  const strides = config.counts('strides', rank, 1);
  const dilations = config.counts('dilation_rate', rank, 1);
  if (sizeOf(strides) > 1 && sizeOf(dilations) > 1) config.invalid('it has both strides and a dilation_rate');
  const padding = config.oneOf('padding', 'valid', 'same', rank === 1 ? 'causal' : 'same');
  const window = slideWindow(config, shape, rank, {
    sizes,
    strides,
    dilations,
    padding: padding === 'valid' ? 'valid' : 'same',
  });
  if (padding !== 'causal') return { sizes, window };
  return { sizes, window: { ...window, y: { ...window.y, padBefore: (sizes[0] - 1) * dilations[0] } } };
}

function biasOf({ config, weight }: ExtendedCall, filters: number): GraphNode[] {
  return config.flag('use_bias', true) ? [weight('bias', [filters], 'zeros')] : [];
}

function convolution(call: ExtendedCall, rank: number): GraphNode {
  const { config, ops } = call;
  const { sizes, window } = windowOf(call, rank);
  const [groups] = config.counts('groups', 1, 1);
  const filters = config.count('filters');
  if (window.channels % groups !== 0 || filters % groups !== 0)
    config.invalid('its groups must divide its channels and filters');
  const weights = affine(call, [...sizes, window.channels / groups, filters]);
  return activate(call, ops.node({ kind: 'convolution', window, groups }, call.inputs[0], ...weights));
}

/** A convolution with a group for each channel. */
function depthwise(call: ExtendedCall, rank: number, hasBias: boolean): GraphNode {
  const { config, ops } = call;
  const { sizes, window } = windowOf(call, rank);
  config.oneOf('groups', 1);
  const [multiplier] = config.counts('depth_multiplier', 1, 1);
  const filters = window.channels * multiplier;
  const kernel = call.weight('depthwise_kernel', [...sizes, window.channels, multiplier], 'glorot_normal');
  const weights = [ops.reshape(kernel, [...sizes, 1, filters]), ...(hasBias ? biasOf(call, filters) : [])];
  return ops.node({ kind: 'convolution', window, groups: window.channels }, call.inputs[0], ...weights);
}

function depthwiseConvolution(call: ExtendedCall, rank: number): GraphNode {
  // TensorFlow.js saves this layer's regularizer as its constraint too.
  if (Object(call.config.get('depthwise_constraint') ?? { class_name: 'L1L2' }).class_name !== 'L1L2') {
    call.config.refuse('depthwise_constraint');
  }
  return activate(call, depthwise(call, rank, true));
}

function separableConvolution(call: ExtendedCall, rank: number): GraphNode {
  const { config, ops } = call;
  const x = depthwise(call, rank, false);
  const matrix = [x.shape[rank], config.count('filters')];
  const kernel = call.weight('pointwise_kernel', [...new Array(rank).fill(1), ...matrix], 'glorot_uniform');
  return activate(call, ops.node({ kind: 'dense' }, x, ops.reshape(kernel, matrix), ...biasOf(call, matrix[1])));
}

function embedding({ config, ops, inputs: [indices], weight }: ExtendedCall): MaskedNode {
  config.get('input_length');
  let source = indices;
  while (['reshape', 'slice'].includes(source.operation.kind)) source = source.inputs[0];
  if (source.operation.kind !== 'input') config.unsupported('its indices are computed by another layer');
  const table = weight('embeddings', [config.count('input_dim'), config.count('output_dim')], 'random_uniform');
  const mask = config.flag('mask_zero', false) ? ops.notEqual(indices, 0) : undefined;
  return { output: ops.node({ kind: 'embedding' }, indices, table), mask };
}

export const AFFINE_LAYERS: ParserTable = {
  Dense: dense,
  Embedding: embedding,
  Conv1D: (call) => convolution(call, 1),
  Conv2D: (call) => convolution(call, 2),
  DepthwiseConv1D: (call) => depthwiseConvolution(call, 1),
  DepthwiseConv2D: (call) => depthwiseConvolution(call, 2),
  SeparableConv1D: (call) => separableConvolution(call, 1),
  SeparableConv2D: (call) => separableConvolution(call, 2),
};
