import * as tf from '@tensorflow/tfjs';
import { add, type Dual, linear, multilinear, reshape } from '../dual.js';
import type { Call, Variable } from '../pass.js';
import { cpuConv2d } from './cpu-convolution.js';
import { asImage, type Extents, type Pair, pairOf } from './images.js';

interface Affine {
  readonly kernel: Variable;
  readonly bias: Variable | null;
}

interface Convolution extends Affine {
  readonly depthwiseKernel: Variable;
  readonly pointwiseKernel: Variable;
  readonly strides: Extents;
  readonly dilationRate: Extents;
  readonly padding: 'valid' | 'same';
  readonly dataFormat: string;
  computeOutputShape(shape: number[]): number[];
}

type Convolve = (x: tf.Tensor4D, kernel: tf.Tensor4D, strides: Pair, padding: 'valid' | 'same') => tf.Tensor;

function biased({ layer, pass }: Call<Affine>, y: Dual): Dual {
  return layer.bias ? add(y, pass.weight(layer.bias)) : y;
}

export function dense(call: Call<Affine>): Dual {
  const [x] = call.inputs;
  const kernel = call.pass.weight(call.layer.kernel);
  const [width, units] = kernel.value.shape;
  const y = multilinear([reshape(x, [-1, width]), kernel], (rows, matrix) => tf.matMul(rows, matrix));
  return reshape(biased(call, y), x.value.shape.with(-1, units));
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

function slide(call: Call<Convolution>, image: Dual, kernel: Dual, convolve: Convolve, rates: Extents): Dual {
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

export function convolution(call: Call<Convolution>): Dual {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) =>
    biased(call, slide(call, image, pass.weight(layer.kernel), tf.conv2d, layer.dilationRate)),
  );
}

/** The layer of TensorFlow.js ignores its dilation rate, and so must this, or the exported model would differ. */
export function depthwiseConvolution(call: Call<Convolution>): Dual {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) =>
    biased(call, slide(call, image, pass.weight(layer.depthwiseKernel), tf.depthwiseConv2d, 1)),
  );
}

export function separableConvolution(call: Call<Convolution>): Dual {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) => {
    const inner = slide(call, image, pass.weight(layer.depthwiseKernel), tf.depthwiseConv2d, layer.dilationRate);
    const mixed = multilinear([inner, pass.weight(layer.pointwiseKernel)], (x, kernel) =>
      tf.conv2d(x as tf.Tensor4D, kernel as tf.Tensor4D, 1, 'valid'),
    );
    return biased(call, mixed);
  });
}

export function transposedConvolution(call: Call<Convolution>): Dual {
  const { layer, inputs, pass } = call;
  const [rows, a, b, c] = layer.computeOutputShape(inputs[0].value.shape);
  const shape: tf.Tensor4D['shape'] = layer.dataFormat === 'channelsFirst' ? [rows, b, c, a] : [rows, a, b, c];
  const convolve: Convolve = (x, kernel, strides, padding) => tf.conv2dTranspose(x, kernel, shape, strides, padding);
  return asImage(inputs[0], layer.dataFormat, (image) =>
    biased(call, slide(call, image, pass.weight(layer.kernel), convolve, 1)),
  );
}

export function embedding({ layer, inputs, pass }: Call<{ readonly embeddings: Variable }>): Dual {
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
