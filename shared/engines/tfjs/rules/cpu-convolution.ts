import * as tf from '@tensorflow/tfjs';
import { constant } from '../dual.js';
import { type Pair, samePadding } from './images.js';

/**
 * `tf.conv2d`, with the kernel's gradient taken as a convolution too: of the images with dy, the rows as channels.
 * The cpu backend's own routine for it takes over ten times as long.
 */
export function cpuConv2d(x: tf.Tensor4D, kernel: tf.Tensor4D, strides: Pair, padding: 'valid' | 'same'): tf.Tensor {
  const [height, width] = kernel.shape;
  const kernelGradient = (images: tf.Tensor, dy: tf.Tensor): tf.Tensor => {
    const padded = padding === 'same' ? tf.pad(images, samePadding(images.shape, [height, width], strides)) : images;
    const planes = tf.transpose(padded as tf.Tensor4D, [3, 1, 2, 0]);
    const sums = tf.conv2d(planes, tf.transpose(dy as tf.Tensor4D, [1, 2, 0, 3]), 1, 'valid', 'NHWC', strides);
    return tf.transpose(tf.slice(sums, [0, 0, 0, 0], [-1, height, width, -1]), [1, 2, 0, 3]);
  };
  const attach = tf.customGrad((y, _kernel, save) => {
    (save as tf.GradSaveFunc)([x]);
    return { value: tf.clone(y as tf.Tensor), gradFunc: (dy, [images]) => [tf.clone(dy), kernelGradient(images, dy)] };
  });
  const held = constant(() => tf.clone(kernel)) as tf.Tensor4D;
  return attach(tf.conv2d(x, held, strides, padding), kernel);
}
