import * as tf from '@tensorflow/tfjs';
import { type JvpTensor, linear, mulConstant, reshape, stopGradient, transpose } from '../jvp.js';
import type { JvpCall } from '../pass.js';
import { asImage, type Extents, type Pair, pairOf, samePadding } from './images.js';

interface PoolingLayer {
  readonly poolSize: Extents;
  readonly strides: Extents;
  readonly padding: 'valid' | 'same';
  readonly dataFormat?: string;
}

/** The padding for max pooling. It is never the maximum, and stays finite when multiplied by zero. */
const LOWEST = -1e30;

function windowOf({ layer, inputs }: JvpCall<PoolingLayer>): { size: Pair; strides: Pair } {
  return { size: pairOf(layer.poolSize, inputs[0]), strides: pairOf(layer.strides, inputs[0]) };
}

/** The first largest element along the last axis. */
function maxOfLastAxis(candidates: JvpTensor): JvpTensor {
  const { shape } = candidates.value;
  const count = shape[shape.length - 1];
  const rows = reshape(candidates, [-1, count]);
  if (count === 1) return reshape(rows, shape.slice(0, -1));
  const oneHotArgmax = stopGradient(() => tf.cast(tf.oneHot(tf.argMax(rows.value, 1), count), 'float32'));
  return linear(mulConstant(rows, oneHotArgmax), (part) => tf.reshape(tf.sum(part, 1), shape.slice(0, -1)));
}

export function maxPoolingJvp(call: JvpCall<PoolingLayer>): JvpTensor {
  const { padding, dataFormat } = call.layer;
  const { size, strides } = windowOf(call);
  return asImage(call.inputs[0], dataFormat, ({ value, tangent }) => {
    if (!tangent) return { value: tf.maxPool(value as tf.Tensor4D, size, strides, padding) };
    const around = samePadding(value.shape, size, strides);
    const padded =
      padding === 'same'
        ? { value: tf.pad(value, around, LOWEST), tangent: tf.pad(tangent, around) }
        : { value, tangent };
    const [rows, height, width, channels] = padded.value.shape;
    const planes = reshape(transpose(padded, [0, 3, 1, 2]), [rows * channels, height, width, 1]);
    // A convolution with the identity lists each window's elements, and has a gradient on every backend.
    const area = size[0] * size[1];
    const identity = tf.reshape<tf.Rank.R4>(tf.eye(area), [...size, 1, area]);
    const pooled = maxOfLastAxis(linear(planes, (part) => tf.conv2d(part as tf.Tensor4D, identity, strides, 'valid')));
    return transpose(reshape(pooled, [rows, channels, ...pooled.value.shape.slice(1)]), [0, 2, 3, 1]);
  });
}

export function globalMaxPoolingJvp({ layer, inputs: [x] }: JvpCall<Pick<PoolingLayer, 'dataFormat'>>): JvpTensor {
  const { shape } = x.value;
  if (layer.dataFormat === 'channelsFirst') return maxOfLastAxis(reshape(x, [...shape.slice(0, 2), -1]));
  return maxOfLastAxis(transpose(reshape(x, [shape[0], -1, shape[shape.length - 1]]), [0, 2, 1]));
}

/** The built-in gradient is wrong for `same` padding: it counts the padding, which the average does not. */
export function averagePoolingJvp(call: JvpCall<PoolingLayer>): JvpTensor {
  const { size, strides } = windowOf(call);
  const pool = (image: tf.Tensor): tf.Tensor => tf.avgPool(image as tf.Tensor4D, size, strides, 'valid');
  return asImage(call.inputs[0], call.layer.dataFormat, (image) => {
    if (call.layer.padding === 'valid') return linear(image, pool);
    const { shape } = image.value;
    const around = samePadding(shape, size, strides);
    const filled = pool(tf.pad(tf.ones([1, ...shape.slice(1, 3), 1]), around));
    return linear(image, (part) => tf.div(pool(tf.pad(part, around)), filled));
  });
}

/** The built-in gradients of resizing mix up rows and axes, so each axis is stretched by a matrix instead. */
export function upSamplingJvp({
  layer,
  inputs,
}: JvpCall<{ size: Pair; interpolation: string; dataFormat: string }>): JvpTensor {
  const resize = layer.interpolation === 'bilinear' ? tf.image.resizeBilinear : tf.image.resizeNearestNeighbor;
  const resizeAndTranspose = (image: JvpTensor, factor: number): JvpTensor => {
    const [rows, length, breadth, channels] = image.value.shape;
    const units = tf.reshape<tf.Rank.R4>(tf.eye(length), [1, length, 1, length]);
    const matrix = tf.reshape(resize(units, [length * factor, 1]), [-1, length]);
    const lines = reshape(transpose(image, [0, 2, 3, 1]), [-1, length]);
    const stretched = linear(lines, (part) => tf.matMul(part, matrix, false, true));
    return transpose(reshape(stretched, [rows, breadth, channels, -1]), [0, 1, 3, 2]);
  };
  return asImage(inputs[0], layer.dataFormat, (image) => layer.size.reduce(resizeAndTranspose, image));
}
