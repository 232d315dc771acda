// Layers that move, pool or drop elements.
import type { GraphNode } from '../../graph/operations.js';
import { slideWindow } from '../windows.js';
import { dropoutRate, type ExtendedCall, type MaskedNode, type ParserTable } from './call.js';

function isAmount(value: unknown): value is number {
  return Number.isSafeInteger(value) && Number(value) >= 0;
}

function checkRank({ config, shape }: ExtendedCall, axes: number): void {
  if (shape.length !== axes) config.invalid(`it needs rows of ${axes} axes, but gets [${shape}]`);
}

/** The amounts before and after each spatial axis. One number may stand for both sides, or for all axes. */
function marginsOf(call: ExtendedCall, key: string, rank: number): number[][] {
  const { config } = call;
  config.oneOf('data_format', 'channels_last');
  checkRank(call, rank + 1);
  const value = config.get(key) ?? 1;
  const axes: unknown[] = rank > 1 && Array.isArray(value) ? value : new Array(rank).fill(value);
  if (axes.length !== rank) config.refuse(key);
  return axes.map((axis) => {
    const sides: unknown[] = Array.isArray(axis) ? axis : [axis, axis];
    return sides.length === 2 && sides.every(isAmount) ? sides : config.refuse(key);
  });
}

function zeroPadding(call: ExtendedCall, rank: number): GraphNode {
  const margins = [...marginsOf(call, 'padding', rank), [0, 0]];
  const [before, after] = [0, 1].map((side) => margins.map((sides) => sides[side]));
  return call.ops.node({ kind: 'pad', before, after }, call.inputs[0]);
}

function cropping(call: ExtendedCall, rank: number): GraphNode {
  return marginsOf(call, 'cropping', rank).reduce(
    (x, [before, after], axis) => call.ops.slice(x, axis, before, x.shape[axis] - before - after),
    call.inputs[0],
  );
}

function permute({ config, ops, inputs: [x] }: ExtendedCall): GraphNode {
  return ops.transpose(
    x,
    config.counts('dims', x.shape.length).map((axis) => axis - 1),
  );
}

function repeatVector(call: ExtendedCall): GraphNode {
  checkRank(call, 1);
  return call.ops.node({ kind: 'broadcast', shape: [call.config.count('n'), ...call.shape] }, call.inputs[0]);
}

function globalPooling(call: ExtendedCall, kind: 'maxPool' | 'averagePool', rank: number): GraphNode {
  const {
    config,
    ops,
    shape,
    inputs: [x],
    masks: [mask],
  } = call;
  const window = slideWindow(config, shape, rank, { sizes: shape, strides: shape, padding: 'valid' });
  let pooled = ops.node({ kind, window }, x);
  if (mask && kind === 'averagePool' && rank === 1) {
    if (call.dialect === 'tfjs')
      config.unsupported('TensorFlow.js does not apply the mask of "mask_zero" or Masking here');
    // A row of padding alone gives 0, where Keras gives NaN.
    pooled = ops.divide(ops.sum(ops.multiply(x, ops.expand(mask)), 0), ops.maximum(ops.sum(mask, 0), 1));
  }
  return config.flag('keepdims', false) ? pooled : ops.reshape(pooled, [window.channels]);
}

function masking({ config, ops, inputs: [x] }: ExtendedCall): MaskedNode {
  const kept = ops.isPositive(ops.sum(ops.notEqual(x, config.number('mask_value', 0)), x.shape.length - 1));
  return { output: ops.multiply(x, kept), mask: ops.reshape(kept, x.shape.slice(0, -1)) };
}

function dropout(call: ExtendedCall, noise: unknown = call.config.get('noise_shape')): GraphNode {
  const {
    config,
    ops,
    site,
    inputs: [x],
  } = call;
  const rate = dropoutRate(call, 'rate');
  if (noise === undefined) return rate === 0 ? x : ops.node({ kind: 'dropout', rate, site }, x);
  if (!Array.isArray(noise) || noise.length !== x.shape.length + 1 || noise[0] !== null)
    return config.refuse('noise_shape');
  const shape = x.shape.map((length, axis) => noise[axis + 1] ?? length);
  if (shape.some((length, axis) => length !== 1 && length !== x.shape[axis])) config.refuse('noise_shape');
  return rate === 0 ? x : ops.multiply(x, ops.dropoutFactors(x, shape, rate, site));
}

function spatialDropout(call: ExtendedCall, rank: number): GraphNode {
  call.config.oneOf('data_format', 'channels_last');
  call.config.get('noise_shape');
  checkRank(call, rank + 1);
  return dropout(call, [null, ...new Array(rank).fill(1), null]);
}

export const RESHAPING_LAYERS: ParserTable = {
  ZeroPadding1D: (call) => zeroPadding(call, 1),
  ZeroPadding2D: (call) => zeroPadding(call, 2),
  Cropping1D: (call) => cropping(call, 1),
  Cropping2D: (call) => cropping(call, 2),
  GlobalMaxPooling1D: (call) => globalPooling(call, 'maxPool', 1),
  GlobalMaxPooling2D: (call) => globalPooling(call, 'maxPool', 2),
  GlobalAveragePooling1D: (call) => globalPooling(call, 'averagePool', 1),
  GlobalAveragePooling2D: (call) => globalPooling(call, 'averagePool', 2),
  SpatialDropout1D: (call) => spatialDropout(call, 1),
  SpatialDropout2D: (call) => spatialDropout(call, 2),
  Dropout: dropout,
  Permute: permute,
  RepeatVector: repeatVector,
  Masking: masking,
  Identity: ({ inputs: [x] }) => x,
};
