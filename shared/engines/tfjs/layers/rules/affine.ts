import * as tf from '@tensorflow/tfjs';
import { type JvpTensor, multilinear, reshape } from '../../jvp.js';
import { lookUp, matmul, withBias } from '../../operations/products.js';
import { convolution } from '../../operations/windows.js';
import type { JvpCall, TfVariable } from '../pass.js';
import { asImage, type Extents, pairOf, windowOver } from './images.js';

interface AffineLayer {
  readonly kernel: TfVariable;
  readonly bias: TfVariable | null;
}

interface ConvolutionLayer extends AffineLayer {
  readonly depthwiseKernel: TfVariable;
  readonly pointwiseKernel: TfVariable;
  readonly kernelSize: Extents;
  readonly strides: Extents;
  readonly dilationRate: Extents;
  readonly padding: 'valid' | 'same';
  readonly dataFormat: string;
  computeOutputShape(shape: number[]): number[];
}

function addBias({ layer, pass }: JvpCall<AffineLayer>, y: JvpTensor): JvpTensor {
  return withBias(y, layer.bias ? pass.weight(layer.bias) : undefined);
}

export function denseJvp(call: JvpCall<AffineLayer>): JvpTensor {
  const [x] = call.inputs;
  const kernel = call.pass.weight(call.layer.kernel);
  const [width, units] = kernel.value.shape;
  const y = matmul(reshape(x, [-1, width]), kernel);
  return reshape(addBias(call, y), x.value.shape.with(-1, units));
}

function convolve(
  call: JvpCall<ConvolutionLayer>,
  image: JvpTensor,
  kernel: TfVariable,
  isDepthwise: boolean,
): JvpTensor {
  const { layer, inputs, pass } = call;
  const [size, strides, rates] = [layer.kernelSize, layer.strides, layer.dilationRate].map((each) =>
    pairOf(each, inputs[0]),
  );
  const window = windowOver(image, size, strides, layer.padding, rates);
  return convolution(image, pass.weight(kernel), window, isDepthwise ? window.channels : 1);
}

export function convolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs } = call;
  return asImage(inputs[0], layer.dataFormat, (image) => addBias(call, convolve(call, image, layer.kernel, false)));
}

export function depthwiseConvolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs } = call;
  return asImage(inputs[0], layer.dataFormat, (image) =>
    addBias(call, convolve(call, image, layer.depthwiseKernel, true)),
  );
}

export function separableConvolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  return asImage(inputs[0], layer.dataFormat, (image) => {
    const inner = convolve(call, image, layer.depthwiseKernel, true);
    const pointwise = windowOver(inner, [1, 1], [1, 1], 'valid');
    return addBias(call, convolution(inner, pass.weight(layer.pointwiseKernel), pointwise, 1));
  });
}

export function transposedConvolutionJvp(call: JvpCall<ConvolutionLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  const [rows, a, b, c] = layer.computeOutputShape(inputs[0].value.shape);
  const shape: tf.Tensor4D['shape'] = layer.dataFormat === 'channelsFirst' ? [rows, b, c, a] : [rows, a, b, c];
  const spread = (x: tf.Tensor, kernel: tf.Tensor): tf.Tensor =>
    tf.conv2dTranspose(x as tf.Tensor4D, kernel as tf.Tensor4D, shape, pairOf(layer.strides, inputs[0]), layer.padding);
  return asImage(inputs[0], layer.dataFormat, (image) =>
    addBias(call, multilinear([image, pass.weight(layer.kernel)], spread)),
  );
}

export function embeddingJvp({ layer, inputs, pass }: JvpCall<{ readonly embeddings: TfVariable }>): JvpTensor {
  const [{ value: tokens }] = inputs;
  const table = pass.weight(layer.embeddings);
  return reshape(lookUp(tokens, table), [...tokens.shape, table.value.shape[1] as number]);
}
