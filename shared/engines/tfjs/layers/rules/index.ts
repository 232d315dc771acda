import * as tf from '@tensorflow/tfjs';
import {
  add,
  indicator,
  type JvpTensor,
  jointlyLinear,
  mulConstant,
  multilinear,
  multiply,
  subtract,
} from '../../jvp.js';
import { dropout, rectifier, SMOOTH, softmax } from '../../operations/activations.js';
import { averagePool, maxPool } from '../../operations/windows.js';
import { type JvpCall, type TfLayer, type TfVariable, withSeededRandom } from '../pass.js';
import {
  convolutionJvp,
  denseJvp,
  depthwiseConvolutionJvp,
  embeddingJvp,
  separableConvolutionJvp,
  transposedConvolutionJvp,
} from './affine.js';
import { batchNormalizationJvp, layerNormalizationJvp } from './normalization.js';
import { globalMaxPoolingJvp, poolingRule, upSamplingJvp } from './pooling.js';

/**
 * Computes a layer's output and its exact tangent, before the layer's `activation`. Each rule declares the fields it
 * reads.
 */
export type JvpRule = (call: JvpCall<never>) => JvpTensor;

function callLayer(layer: TfLayer, inputs: tf.Tensor[], training = false): tf.Tensor {
  return layer.call(inputs, { training }) as tf.Tensor;
}

/** A layer that is linear in its inputs is its own tangent rule. */
function linearLayer({ layer, inputs }: JvpCall<TfLayer>): JvpTensor {
  return jointlyLinear(inputs, (parts) => callLayer(layer, parts));
}

function productLayer({ layer, inputs }: JvpCall<TfLayer>): JvpTensor {
  return multilinear(inputs, (...factors) => callLayer(layer, factors));
}

/** Once its noise is fixed, such a layer is affine. */
function noiseLayer({ layer, inputs: [x], pass: { seed }, site }: JvpCall<TfLayer>): JvpTensor {
  if (seed === undefined) return x;
  const noisy = (part: tf.Tensor): tf.Tensor => withSeededRandom([seed, site], () => callLayer(layer, [part], true));
  return { value: noisy(x.value), tangent: x.tangent && tf.sub(noisy(x.tangent), noisy(tf.zeros(x.value.shape))) };
}

function dropoutLayer(
  call: JvpCall<{ rate: number; getNoiseShape(input: tf.Tensor): number[] | null | undefined }>,
): JvpTensor {
  const { layer, pass, site } = call;
  const [x] = call.inputs;
  if (!(layer.rate > 0 && layer.rate < 1)) return x;
  return dropout(x, pass.seed, { site, rate: layer.rate }, layer.getNoiseShape(x.value) ?? undefined);
}

function where(condition: () => tf.Tensor, x: JvpTensor): JvpTensor {
  return mulConstant(x, indicator(condition));
}

function selectBy(prefers: typeof tf.greaterEqual): JvpRule {
  return ({ inputs }) =>
    inputs.reduce((a, b) => {
      const first = indicator(() => prefers(a.value, b.value));
      return add(mulConstant(a, first), mulConstant(b, tf.sub(1, first)));
    });
}

function parametricRelu({ layer, inputs: [x], pass }: JvpCall<{ alpha: TfVariable }>): JvpTensor {
  const above = rectifier(x);
  return add(above, multiply(subtract(x, above), pass.weight(layer.alpha)));
}

function masking({ layer, inputs: [x] }: JvpCall<{ maskValue: number }>): JvpTensor {
  return where(() => tf.any(tf.notEqual(x.value, layer.maskValue), -1, true), x);
}

function each(names: readonly string[], rule: JvpRule): [string, JvpRule][] {
  return names.map((name) => [name, rule]);
}

const RULES: ReadonlyMap<string, JvpRule> = new Map<string, JvpRule>([
  ['Dense', denseJvp],
  ...each(['Conv1D', 'Conv2D'], convolutionJvp),
  ['DepthwiseConv2D', depthwiseConvolutionJvp],
  ['SeparableConv2D', separableConvolutionJvp],
  ['Conv2DTranspose', transposedConvolutionJvp],
  ['UpSampling2D', upSamplingJvp],
  ['Embedding', embeddingJvp],
  ...each(['MaxPooling1D', 'MaxPooling2D'], poolingRule(maxPool)),
  ...each(['AveragePooling1D', 'AveragePooling2D'], poolingRule(averagePool)),
  ...each(['GlobalMaxPooling1D', 'GlobalMaxPooling2D'], globalMaxPoolingJvp),
  ...each(['GlobalAveragePooling1D', 'GlobalAveragePooling2D', 'Add', 'Average', 'Concatenate'], linearLayer),
  ...each(['Flatten', 'Reshape', 'Permute', 'RepeatVector', 'ZeroPadding2D', 'Cropping2D'], linearLayer),
  ...each(['Multiply', 'Dot'], productLayer),
  ['Maximum', selectBy(tf.greaterEqual)],
  ['Minimum', selectBy(tf.lessEqual)],
  ['BatchNormalization', batchNormalizationJvp],
  ['LayerNormalization', layerNormalizationJvp],
  ...each(['Dropout', 'SpatialDropout1D'], dropoutLayer),
  ...each(['GaussianNoise', 'GaussianDropout', 'AlphaDropout'], noiseLayer),
  ['Masking', masking],
  ['Activation', ({ inputs: [x] }) => x],
  ['ReLU', ({ layer, inputs: [x] }: JvpCall<{ maxValue?: number }>) => rectifier(x, layer.maxValue ?? Infinity)],
  ['LeakyReLU', ({ layer, inputs: [x] }: JvpCall<{ alpha: number }>) => rectifier(x, Infinity, layer.alpha)],
  [
    'ThresholdedReLU',
    ({ layer, inputs: [x] }: JvpCall<{ theta: number }>) => where(() => tf.greater(x.value, layer.theta), x),
  ],
  ['PReLU', parametricRelu],
  ['ELU', ({ inputs: [x] }) => SMOOTH.elu(x)],
  ['Softmax', ({ inputs: [x] }) => softmax(x)],
]);

/** The layer's tangent rule, unless it has none or has an option that its rule does not cover. */
export function jvpRuleFor(layer: TfLayer): JvpRule | undefined {
  const name = layer.getClassName();
  const { normalize, axis } = layer as { normalize?: boolean; axis?: number | number[] };
  if (name === 'Dot' && normalize) return undefined;
  if (name === 'Softmax') {
    const last = layer.inboundNodes[0]?.inputTensors[0].rank - 1;
    if ([axis].flat().some((index) => index !== -1 && index !== last)) return undefined;
  }
  return RULES.get(name);
}
