import * as tf from '@tensorflow/tfjs';
import { type JvpTensor, linear, reshape, transpose } from '../../jvp.js';
import { maxPool, type Pair } from '../../operations/windows.js';
import type { JvpCall } from '../pass.js';
import { asImage, type Extents, pairOf, windowOver } from './images.js';

interface PoolingLayer {
  readonly poolSize: Extents;
  readonly strides: Extents;
  readonly padding: 'valid' | 'same';
  readonly dataFormat?: string;
}

export function poolingRule(pool: typeof maxPool): (call: JvpCall<PoolingLayer>) => JvpTensor {
  return ({ layer, inputs: [x] }) =>
    asImage(x, layer.dataFormat, (image) =>
      pool(image, windowOver(image, pairOf(layer.poolSize, x), pairOf(layer.strides, x), layer.padding)),
    );
}

export function globalMaxPoolingJvp({ layer, inputs: [x] }: JvpCall<Pick<PoolingLayer, 'dataFormat'>>): JvpTensor {
  const pooled = asImage(x, layer.dataFormat, (image) =>
    maxPool(image, windowOver(image, image.value.shape.slice(1, 3) as Pair, [1, 1], 'valid')),
  );
  return reshape(pooled, [x.value.shape[0], -1]);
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
