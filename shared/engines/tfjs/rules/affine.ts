import * as tf from '@tensorflow/tfjs';
import { add, type JvpTensor, linear, multilinear, reshape, stopGradient } from '../jvp.js';
import type { JvpCall, TfVariable } from '../pass.js';
import { asImage, type Extents, type Pair, pairOf, samePadding } from './images.js';

interface AffineLayer {
  readonly kernel: TfVariable;
  readonly bias: TfVariable | null;
}

interface ConvolutionLayer extends AffineLayer {
  readonly depthwiseKernel: TfVariable;
  readonly pointwiseKernel: TfVariable;
  readonly strides: Extents;
  readonly dilationRate: Extents;
  readonly padding: 'valid' | 'same';
  readonly dataFormat: string;
  computeOutputShape(shape: number[]): number[];
}

type Convolve = (x: tf.Tensor4D, kernel: tf.Tensor4D, strides: Pair, padding: 'valid' | 'same') => tf.Tensor;

function addBias({ layer, pass }: JvpCall<AffineLayer>, y: JvpTensor): JvpTensor {
  return layer.bias ? add(y, pass.weight(layer.bias)) : y;
}

export function denseJvp(call: JvpCall<AffineLayer>): JvpTensor {
  const [x] = call.inputs;
  const kernel = call.pass.weight(call.layer.kernel);
  const [width, units] = kernel.value.shape;
  const y = multilinear([reshape(x, [-1, width]), kernel], (rows, matrix) => tf.matMul(rows, matrix));
  return reshape(addBias(call, y), x.value.shape.with(-1, units));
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
function cpuConv2d(x: tf.Tensor4D, kernel: tf.Tensor4D, strides: Pair, padding: 'valid' | 'same'): tf.Tensor {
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
  const held = stopGradient(() => tf.clone(kernel)) as tf.Tensor4D;
  return attach(tf.conv2d(x, held, strides, padding), kernel);
}

function convolveWith(
  call: JvpCall<ConvolutionLayer>,
  image: JvpTensor,
  kernel: JvpTensor,
  convolve: Convolve,
  rates: Extents,
): JvpTensor {
  const { layer, inputs } = call;
  const { shape } = kernel.value;
  const square = shape.length === 3 ? reshape(kernel, shape.toSpliced(1, 0, 1)) : kernel;
  const spread = linear(square, (part) => dilated(part, pairOf(rates, inputs[0])));
  const strides = pairOf(layer.strides, inputs[0]);
  const forKernel = convolve === tf.conv2d && tf.getBackend() === 'cpu' ? cpuConv2d : convolve;
  // The kernel's tangent is a constant, and needs no gradient.
  return multilinear([image, spread], (x, k) =>
    (k === spread.value ? forKernel : convolve)(x as tf.Tensor4D, k as tf.Tensor4D, strides, layer.padding),
  );
}

export function convolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) =>
    addBias(call, convolveWith(call, image, pass.weight(layer.kernel), tf.conv2d, layer.dilationRate)),
  );
}

export function depthwiseConvolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) =>
    addBias(call, convolveWith(call, image, pass.weight(layer.depthwiseKernel), tf.depthwiseConv2d, 1)),
  );
}

export function separableConvolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) => {
    const inner = convolveWith(call, image, pass.weight(layer.depthwiseKernel), tf.depthwiseConv2d, layer.dilationRate);
    const mixed = multilinear([inner, pass.weight(layer.pointwiseKernel)], (x, kernel) =>
      tf.conv2d(x as tf.Tensor4D, kernel as tf.Tensor4D, 1, 'valid'),
    );
    return addBias(call, mixed);
  });
}

export function transposedConvolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  const [rows, a, b, c] = layer.computeOutputShape(inputs[0].value.shape);
  const shape: tf.Tensor4D['shape'] = layer.dataFormat === 'channelsFirst' ? [rows, b, c, a] : [rows, a, b, c];
  const convolve: Convolve = (x, kernel, strides, padding) => tf.conv2dTranspose(x, kernel, shape, strides, padding);
  return asImage(inputs[0], layer.dataFormat, (image) =>
    addBias(call, convolveWith(call, image, pass.weight(layer.kernel), convolve, 1)),
  );
}

export function embeddingJvp({ layer, inputs, pass }: JvpCall<{ readonly embeddings: TfVariable }>): JvpTensor {
  const [{ value: tokens }] = inputs;
  const table = pass.weight(layer.embeddings);
  const { shape } = table.value;
  const indices = tf.cast(tf.reshape(tokens, [-1]), 'int32');
  // The built-in gradient of `gather` goes through the whole batch once for every row of the table.
  const lookUp = tf.customGrad((rows, save) => {
    (save as tf.GradSaveFunc)([indices]);
    return {
      value: tf.gather(rows as tf.Tensor, indices),
      gradFunc: (dy, [saved]) => tf.scatterND(tf.reshape(saved, [-1, 1]), dy, shape),
    };
  });
  return reshape(linear(table, lookUp), [...tokens.shape, shape[1] as number]);
}
