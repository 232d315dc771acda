import * as tf from '@tensorflow/tfjs';
import { add, addConstant, type JvpTensor, linear, multiply, reshape, stopGradient, subtract } from '../jvp.js';
import { SMOOTH } from './activations.js';

export interface Moments {
  readonly mean: JvpTensor;
  readonly centred: JvpTensor;
  readonly variance: JvpTensor;
}

export function momentsOf(x: JvpTensor, axes: number[]): Moments {
  const count = tf.util.sizeFromShape(axes.map((axis) => x.value.shape[axis]));
  const average = (part: tf.Tensor): tf.Tensor => tf.div(tf.sum(part, axes, true), count);
  const mean = linear(x, average);
  const centred = subtract(x, mean);
  return { mean, centred, variance: linear(multiply(centred, centred), average) };
}

/** The moments of batch normalization over all axes but `kept`; undefined if a channel has only one element. */
export function batchMoments(x: JvpTensor, kept: number): Moments | undefined {
  const { shape, size } = x.value;
  return size > shape[kept] ? momentsOf(x, [...shape.keys()].toSpliced(kept, 1)) : undefined;
}

/** A stored mean and variance, laid along the axes of x by `shape`. They get no derivative. */
export function storedMoments(x: JvpTensor, stored: readonly JvpTensor[], shape: number[]): Moments {
  const [mean, variance] = stored.map(({ value }) => ({ value: stopGradient(() => tf.reshape(value, shape)) }));
  return { mean, centred: subtract(x, mean), variance };
}

export function standardize({ centred, variance }: Moments, epsilon: number): JvpTensor {
  return multiply(centred, SMOOTH.rsqrt(addConstant(variance, epsilon)));
}

/** `shape` lays the scale and the shift along the axes of x. */
export function scaleShift(x: JvpTensor, shape: number[], scale?: JvpTensor, shift?: JvpTensor): JvpTensor {
  const scaled = scale ? multiply(x, reshape(scale, shape)) : x;
  return shift ? add(scaled, reshape(shift, shape)) : scaled;
}
