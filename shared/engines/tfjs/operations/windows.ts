// Convolution and pooling on batches of channels-last images. The padding is added here, and the kernels see none.
import * as tf from '@tensorflow/tfjs';
import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import { type JvpTensor, linear, mulConstant, multilinear, reshape, stopGradient, transpose } from '../jvp.js';
import { concatenate, slice } from './layout.js';

export type Pair = [number, number];

/** The padding for max pooling. It is never the maximum, and stays finite when multiplied by zero. */
const LOWEST = -1e30;

function pairOf({ y, x }: Window, key: keyof WindowAxis): Pair {
  return [y[key], x[key]];
}

/** The length of an axis that its windows cover, padding included. */
function extentOf({ output, stride, size, dilation }: WindowAxis): number {
  return (output - 1) * stride + (size - 1) * dilation + 1;
}

function imagesOf(x: JvpTensor, window: Window): JvpTensor {
  const [height, width] = pairOf(window, 'input');
  return reshape(x, [x.value.size / (height * width * window.channels), height, width, window.channels]);
}

/** Pads or crops images to what the windows cover. */
function framed(images: tf.Tensor, { y, x }: Window, filler = 0): tf.Tensor4D {
  const sides = [y, x].map((axis): Pair => [axis.padBefore, Math.max(0, extentOf(axis) - axis.padBefore - axis.input)]);
  const padded = (
    sides.flat().some(Boolean) ? tf.pad(images, [[0, 0], ...sides, [0, 0]], filler) : images
  ) as tf.Tensor4D;
  const fits = padded.shape[1] === extentOf(y) && padded.shape[2] === extentOf(x);
  return fits ? padded : tf.slice(padded, [0, 0, 0, 0], [-1, extentOf(y), extentOf(x), -1]);
}

/** TensorFlow.js has no gradient for a dilated convolution, so the gaps go into the kernel as zeros. */
function dilated(kernel: tf.Tensor, rates: Pair): tf.Tensor {
  return rates.reduce((spread, rate, axis) => {
    if (rate === 1) return spread;
    const { shape } = spread;
    const taps = tf.reshape(spread, [tf.util.sizeFromShape(shape.slice(0, axis + 1)), -1]);
    const gap: Pair = [0, (rate - 1) * (taps.shape[1] as number)];
    const padded = tf.reshape(tf.pad(taps, [[0, 0], gap]), shape.with(axis, shape[axis] * rate));
    return tf.slice(padded, [0, 0, 0, 0], shape.with(axis, (shape[axis] - 1) * rate + 1));
  }, kernel);
}

/**
 * `tf.conv2d`, with the kernel's gradient taken as a convolution too: of the images with dy, the rows as channels.
 * The cpu backend's own routine for it takes over ten times as long.
 */
function cpuConv2d(x: tf.Tensor4D, kernel: tf.Tensor4D, strides: Pair): tf.Tensor {
  const kernelGradient = (images: tf.Tensor, dy: tf.Tensor): tf.Tensor => {
    const planes = tf.transpose(images as tf.Tensor4D, [3, 1, 2, 0]);
    const sums = tf.conv2d(planes, tf.transpose(dy as tf.Tensor4D, [1, 2, 0, 3]), 1, 'valid', 'NHWC', strides);
    return tf.transpose(sums, [1, 2, 0, 3]);
  };
  const attach = tf.customGrad((y, _kernel, save) => {
    (save as tf.GradSaveFunc)([x]);
    return { value: tf.clone(y as tf.Tensor), gradFunc: (dy, [images]) => [tf.clone(dy), kernelGradient(images, dy)] };
  });
  const held = stopGradient(() => tf.clone(kernel)) as tf.Tensor4D;
  return attach(tf.conv2d(x, held, strides, 'valid'), kernel);
}

function fullConvolution(images: JvpTensor, kernel: JvpTensor, strides: Pair): JvpTensor {
  return multilinear([images, kernel], (x, k) =>
    // The kernel's tangent is a constant, and needs no gradient.
    k === kernel.value && tf.getBackend() === 'cpu'
      ? cpuConv2d(x as tf.Tensor4D, k as tf.Tensor4D, strides)
      : tf.conv2d(x as tf.Tensor4D, k as tf.Tensor4D, strides, 'valid'),
  );
}

/** TensorFlow's own kernel takes one stride for both axes, so unequal strides pick from the result instead. */
function depthwiseConvolution(images: JvpTensor, kernel: JvpTensor, window: Window): JvpTensor {
  const { y, x, channels } = window;
  const stride = x.output === 1 || x.stride === y.stride ? y.stride : 1;
  const filters = reshape(kernel, [...kernel.value.shape.slice(0, 2), channels, -1]);
  const all = multilinear([images, filters], (a, k) =>
    tf.depthwiseConv2d(a as tf.Tensor4D, k as tf.Tensor4D, stride, 'valid'),
  );
  return [y, x].reduce((part, { output, stride: step }, index) => {
    const { shape } = part.value;
    if (shape[index + 1] === output) return part;
    return reshape(slice(part, shape, index + 1, { start: 0, length: output, step }), shape.with(index + 1, output));
  }, all);
}

/** The kernel's elements are in the order [height, width, channels / groups, filters]. */
export function convolution(x: JvpTensor, kernel: JvpTensor, window: Window, groups: number): JvpTensor {
  const images = linear(imagesOf(x, window), (part) => framed(part, window));
  const taps = reshape(kernel, [...pairOf(window, 'size'), window.channels / groups, -1]);
  const spread = linear(taps, (part) => dilated(part, pairOf(window, 'dilation')));
  const strides = pairOf(window, 'stride');
  if (groups === 1) return fullConvolution(images, spread, strides);
  if (groups === window.channels) return depthwiseConvolution(images, spread, window);
  const split = ({ value, tangent }: JvpTensor): JvpTensor[] => {
    const tangents = tangent && tf.split(tangent, groups, 3);
    return tf.split(value, groups, 3).map((part, group) => ({ value: part, tangent: tangents?.[group] }));
  };
  const kernels = split(spread);
  return concatenate(
    split(images).map((part, group) => fullConvolution(part, kernels[group], strides)),
    3,
  );
}

function isGlobal({ y, x }: Window): boolean {
  return [y, x].every((axis) => axis.size === axis.input && extentOf(axis) === axis.input && axis.padBefore === 0);
}

/** The first largest element of each row of a matrix. */
function maxOfRows(rows: JvpTensor): JvpTensor {
  const count = rows.value.shape[1] as number;
  if (count === 1) return rows;
  const oneHotArgmax = stopGradient(() => tf.cast(tf.oneHot(tf.argMax(rows.value, 1), count), 'float32'));
  return linear(mulConstant(rows, oneHotArgmax), (part) => tf.sum(part, 1));
}

export function maxPool(x: JvpTensor, window: Window): JvpTensor {
  const { value, tangent } = imagesOf(x, window);
  const [size, strides, dilations] = [pairOf(window, 'size'), pairOf(window, 'stride'), pairOf(window, 'dilation')];
  const padded = framed(value, window, LOWEST);
  if (!tangent && !isGlobal(window) && Math.max(...dilations) === 1) {
    return { value: tf.maxPool(padded, size, strides, 'valid') };
  }
  // The -Infinity of a mask must not meet the zeros below.
  const finite = { value: tf.maximum(padded, LOWEST), tangent: tangent && framed(tangent, window) };
  const [rows, height, width, channels] = padded.shape;
  const area = size[0] * size[1];
  let candidates = transpose(finite, [0, 3, 1, 2]);
  if (!isGlobal(window)) {
    // A convolution with the identity lists each window's elements, and has a gradient on every backend.
    const identity = dilated(tf.reshape(tf.eye(area), [...size, 1, area]), dilations) as tf.Tensor4D;
    const planes = reshape(candidates, [rows * channels, height, width, 1]);
    candidates = linear(planes, (part) => tf.conv2d(part as tf.Tensor4D, identity, strides, 'valid'));
  }
  const pooled = maxOfRows(reshape(candidates, [-1, area]));
  return transpose(reshape(pooled, [rows, channels, ...pairOf(window, 'output')]), [0, 2, 3, 1]);
}

/** The built-in gradient is wrong with padding: it counts the padding, which the average does not. */
export function averagePool(x: JvpTensor, window: Window): JvpTensor {
  const images = imagesOf(x, window);
  const size = pairOf(window, 'size');
  if (isGlobal(window)) return linear(images, (part) => tf.div(tf.sum(part, [1, 2], true), size[0] * size[1]));
  const pool = (part: tf.Tensor): tf.Tensor => {
    if (window.y.dilation * window.x.dilation === 1) {
      return tf.avgPool(framed(part, window), size, pairOf(window, 'stride'), 'valid');
    }
    const channels = part.shape[3] as number;
    const kernel = tf.fill([...size, channels], 1 / (size[0] * size[1]));
    return convolution({ value: part }, { value: kernel }, { ...window, channels }, channels).value;
  };
  const isPadded = [window.y, window.x].some((axis) => axis.padBefore > 0 || extentOf(axis) > axis.input);
  if (!isPadded) return linear(images, pool);
  const filled = pool(tf.ones([1, ...pairOf(window, 'input'), 1]));
  return linear(images, (part) => tf.div(pool(part), filled));
}
