import { sameShape, sizeOf } from '../../../math/shapes.js';
import type { GraphNode } from '../../graph/operations.js';
import { dropoutRate, type ExtendedCall, type MaskedNode, nodeArgument } from './call.js';

/** Keras's score for a masked pair. */
const MASKED_SCORE = -1e9;

/** A dense layer whose kernel is stored with an axis for the heads. */
function project(call: ExtendedCall, name: string, x: GraphNode, from: number[], to: number[]): GraphNode {
  const { config, ops, weight } = call;
  const kernel = ops.reshape(weight(`${name}/kernel`, [...from, ...to], 'glorot_uniform'), [sizeOf(from), sizeOf(to)]);
  const bias = config.flag('use_bias', true) ? [ops.reshape(weight(`${name}/bias`, to, 'zeros'), [sizeOf(to)])] : [];
  return ops.node({ kind: 'dense' }, ops.reshape(x, [sizeOf(x.shape) / sizeOf(from), sizeOf(from)]), kernel, ...bias);
}

/** The product of every mask on pairs of a query and a key, if there is any. */
function pairMask(
  call: ExtendedCall,
  masks: readonly (GraphNode | undefined)[],
  queries: number,
  keys: number,
): GraphNode | undefined {
  const { config, ops } = call;
  const parts = masks.map((mask, i) => mask && ops.reshape(mask, i === 0 ? [queries, 1] : [1, keys]));
  const given = nodeArgument(call, 'attention_mask');
  if (given && given.shape.length < 2) config.unsupported('its attention_mask has fewer than three axes');
  if (call.argument('use_causal_mask'))
    parts.push(ops.constant([queries, keys], (i) => Number(i % keys <= Math.floor(i / keys))));
  const present = [...parts, given].filter((part) => part !== undefined);
  return present.length > 0 ? present.reduce((a, b) => ops.multiply(a, b)) : undefined;
}

/** Vaswani et al., "Attention is all you need", over every axis of a row but the last. */
export function multiHeadAttention(call: ExtendedCall): MaskedNode {
  const {
    config,
    ops,
    inputs: [query],
  } = call;
  const value = nodeArgument(call, 'value') ?? config.invalid('it is called without a value');
  const key = nodeArgument(call, 'key') ?? value;
  const positions = query.shape.slice(0, -1);
  if (positions.length === 0) config.invalid('it needs rows of at least 2 axes');
  const axes = [config.get('attention_axes') ?? []].flat().map(Number);
  if (
    axes.length > 0 &&
    !sameShape(
      axes,
      positions.map((_, axis) => axis + 1),
    )
  )
    config.refuse('attention_axes');
  for (const option of ['use_gate', 'softmax_robust_masking']) config.oneOf(option, false);
  for (const option of ['query_shape', 'key_shape', 'value_shape', 'flash_attention']) config.get(option);
  if (call.argument('return_attention_scores')) config.unsupported('it has several outputs');
  const heads = config.count('num_heads');
  const keyWidth = config.count('key_dim');
  const [valueWidth] = config.counts('value_dim', 1, keyWidth);
  const outputWidth = config.counts('output_shape', 1, query.shape.slice(-1));

  const byHead = (name: string, x: GraphNode, width: number, order: number[]): GraphNode => {
    const projected = project(call, name, x, x.shape.slice(-1), [heads, width]);
    return ops.transpose(ops.reshape(projected, [projected.shape[0], heads, width]), order);
  };
  const queries = ops.divide(byHead('query', query, keyWidth, [1, 0, 2]), Math.sqrt(keyWidth));
  const scores = ops.node({ kind: 'matmul' }, queries, byHead('key', key, keyWidth, [1, 2, 0]));
  const masks = Object.entries({ query, key, value }).map(
    ([name, x]) => nodeArgument(call, `${name}_mask`) ?? call.maskOf(x),
  );
  const mask = pairMask(call, masks, scores.shape[1], scores.shape[2]);
  let shares = ops.node({ kind: 'softmax' }, mask ? ops.select(mask, scores, MASKED_SCORE) : scores);
  // A query with no key gets the mean of the values, but zeros on the path that Keras 3 takes for dropout.
  if (mask && call.dialect === 'keras3' && config.number('dropout', 0) > 0) shares = ops.select(mask, shares, 0);
  const rate = dropoutRate(call, 'dropout');
  if (rate > 0) shares = ops.node({ kind: 'dropout', rate, site: call.site }, shares);
  const attended = ops.node({ kind: 'matmul' }, shares, byHead('value', value, valueWidth, [1, 0, 2]));
  const output = project(
    call,
    'attention_output',
    ops.transpose(attended, [1, 0, 2]),
    [heads, valueWidth],
    outputWidth,
  );
  return { output: ops.reshape(output, [...positions, ...outputWidth]), mask: masks[0] };
}
