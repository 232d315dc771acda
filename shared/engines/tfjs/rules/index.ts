import * as tf from '@tensorflow/tfjs';
import { fillDropoutMask } from '../../../model/dropout.js';
import { add, type Dual, indicator, multilinear, multiply, scale, subtract } from '../dual.js';
import { type Call, type Layer, seeded, type Variable } from '../pass.js';
import { elu, relu, slopeAround, softmax } from './activations.js';
import {
  convolution,
  dense,
  depthwiseConvolution,
  embedding,
  separableConvolution,
  transposedConvolution,
} from './affine.js';
import { batchNormalization, layerNormalization } from './normalization.js';
import { averagePooling, globalMaxPooling, maxPooling, upSampling } from './pooling.js';

/** A layer's output with its exact tangent, short of the layer's `activation`. Each rule names the fields it reads. */
export type Rule = (call: Call<never>) => Dual;

function callLayer(layer: Layer, inputs: tf.Tensor[], training = false): tf.Tensor {
  return layer.call(inputs, { training }) as tf.Tensor;
}

/** A layer that is linear in its inputs is its own tangent rule. */
function linearLayer({ layer, inputs }: Call<Layer>): Dual {
  const values = inputs.map(({ value }) => value);
  const value = callLayer(layer, values);
  if (inputs.every(({ tangent }) => !tangent)) return { value };
  const tangents = inputs.map((input) => input.tangent ?? tf.zeros(input.value.shape));
  return { value, tangent: callLayer(layer, tangents) };
}

function productLayer({ layer, inputs }: Call<Layer>): Dual {
  return multilinear(inputs, (...factors) => callLayer(layer, factors));
}

/** Once its noise is fixed, such a layer is affine. */
function noiseLayer({ layer, inputs: [x], pass: { seed }, site }: Call<Layer>): Dual {
  if (seed === undefined) return x;
  const noisy = (part: tf.Tensor): tf.Tensor => seeded([seed, site], () => callLayer(layer, [part], true));
  return { value: noisy(x.value), tangent: x.tangent && tf.sub(noisy(x.tangent), noisy(tf.zeros(x.value.shape))) };
}

function dropout(call: Call<{ rate: number; getNoiseShape(input: tf.Tensor): number[] | null | undefined }>): Dual {
  const { layer, pass, site } = call;
  const [x] = call.inputs;
  if (pass.seed === undefined || !(layer.rate > 0 && layer.rate < 1)) return x;
  const shape = layer.getNoiseShape(x.value) ?? x.value.shape;
  const mask = new Float32Array(tf.util.sizeFromShape(shape));
  fillDropoutMask(mask, pass.seed, { site, rate: layer.rate }, 0);
  return scale(x, tf.tensor(mask, shape));
}

function where(condition: () => tf.Tensor, x: Dual): Dual {
  return scale(x, indicator(condition));
}

function choosing(prefers: typeof tf.greaterEqual): Rule {
  return ({ inputs }) =>
    inputs.reduce((a, b) => {
      const first = indicator(() => prefers(a.value, b.value));
      return add(scale(a, first), scale(b, tf.sub(1, first)));
    });
}

function parametricRelu({ layer, inputs: [x], pass }: Call<{ alpha: Variable }>): Dual {
  const above = relu(x);
  return add(above, multiply(subtract(x, above), pass.weight(layer.alpha)));
}

function masking({ layer, inputs: [x] }: Call<{ maskValue: number }>): Dual {
  return where(() => tf.any(tf.notEqual(x.value, layer.maskValue), -1, true), x);
}

function each(names: readonly string[], rule: Rule): [string, Rule][] {
  return names.map((name) => [name, rule]);
}

const RULES: ReadonlyMap<string, Rule> = new Map<string, Rule>([
  ['Dense', dense],
  ...each(['Conv1D', 'Conv2D'], convolution),
  ['DepthwiseConv2D', depthwiseConvolution],
  ['SeparableConv2D', separableConvolution],
  ['Conv2DTranspose', transposedConvolution],
  ['UpSampling2D', upSampling],
  ['Embedding', embedding],
  ...each(['MaxPooling1D', 'MaxPooling2D'], maxPooling),
  ...each(['AveragePooling1D', 'AveragePooling2D'], averagePooling),
  ...each(['GlobalMaxPooling1D', 'GlobalMaxPooling2D'], globalMaxPooling),
  ...each(['GlobalAveragePooling1D', 'GlobalAveragePooling2D', 'Add', 'Average', 'Concatenate'], linearLayer),
  ...each(['Flatten', 'Reshape', 'Permute', 'RepeatVector', 'ZeroPadding2D', 'Cropping2D'], linearLayer),
  ...each(['Multiply', 'Dot'], productLayer),
  ['Maximum', choosing(tf.greaterEqual)],
  ['Minimum', choosing(tf.lessEqual)],
  ['BatchNormalization', batchNormalization],
  ['LayerNormalization', layerNormalization],
  ...each(['Dropout', 'SpatialDropout1D'], dropout),
  ...each(['GaussianNoise', 'GaussianDropout', 'AlphaDropout'], noiseLayer),
  ['Masking', masking],
  ['Activation', ({ inputs: [x] }) => x],
  ['ReLU', ({ layer, inputs: [x] }: Call<{ maxValue?: number }>) => relu(x, layer.maxValue)],
  ['LeakyReLU', ({ layer, inputs: [x] }: Call<{ alpha: number }>) => scale(x, slopeAround(x.value, layer.alpha))],
  [
    'ThresholdedReLU',
    ({ layer, inputs: [x] }: Call<{ theta: number }>) => where(() => tf.greater(x.value, layer.theta), x),
  ],
  ['PReLU', parametricRelu],
  ['ELU', ({ inputs: [x] }) => elu(x)],
  ['Softmax', ({ inputs: [x] }) => softmax(x)],
]);

/** The layer's tangent rule, unless it has none or has an option that its rule does not cover. */
export function ruleFor(layer: Layer): Rule | undefined {
  const name = layer.getClassName();
  const { normalize, axis } = layer as { normalize?: boolean; axis?: number | number[] };
  if (name === 'Dot' && normalize) return undefined;
  if (name === 'Softmax') {
    const last = layer.inboundNodes[0]?.inputTensors[0].rank - 1;
    if ([axis].flat().some((index) => index !== -1 && index !== last)) return undefined;
  }
  return RULES.get(name);
}
