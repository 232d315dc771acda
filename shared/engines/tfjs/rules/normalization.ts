import * as tf from '@tensorflow/tfjs';
import { add, addConstant, elementwise, type JvpTensor, linear, multiply, reshape, subtract } from '../jvp.js';
import type { JvpCall, TfVariable } from '../pass.js';

interface NormalizationLayer {
  readonly epsilon: number;
  readonly gamma?: TfVariable | null;
  readonly beta?: TfVariable | null;
}

export interface BatchNormalizationLayer extends NormalizationLayer {
  readonly axis: number;
  readonly movingMean: TfVariable;
  readonly movingVariance: TfVariable;
}

interface BatchStatistics {
  readonly mean: JvpTensor;
  readonly centred: JvpTensor;
  readonly variance: JvpTensor;
}

function statisticsOf(x: JvpTensor, axes: number[]): BatchStatistics {
  const count = tf.util.sizeFromShape(axes.map((axis) => x.value.shape[axis]));
  const average = (part: tf.Tensor): tf.Tensor => tf.div(tf.sum(part, axes, true), count);
  const mean = linear(x, average);
  const centred = subtract(x, mean);
  return { mean, centred, variance: linear(multiply(centred, centred), average) };
}

/** `shape` is that of gamma and beta, laid along the input's axes. */
function normalize(
  { layer, pass }: JvpCall<NormalizationLayer>,
  { centred, variance }: BatchStatistics,
  shape: number[],
): JvpTensor {
  const inverse = elementwise(addConstant(variance, layer.epsilon), tf.rsqrt, (x, y) => tf.div(y, tf.mul(x, -2)));
  const standard = multiply(centred, inverse);
  const scaled = layer.gamma ? multiply(standard, reshape(pass.weight(layer.gamma), shape)) : standard;
  return layer.beta ? add(scaled, reshape(pass.weight(layer.beta), shape)) : scaled;
}

export function layerNormalizationJvp(call: JvpCall<NormalizationLayer & { readonly axis: number[] }>): JvpTensor {
  const [x] = call.inputs;
  const { axis: axes } = call.layer;
  const shape = x.value.shape.map((length, axis) => (axes.includes(axis) ? length : 1));
  return normalize(call, statisticsOf(x, axes), shape);
}

/** Uses the batch's statistics only if the stored ones are part of w, where `updateBatchNorm` can keep them current. */
export function batchNormalizationJvp(call: JvpCall<BatchNormalizationLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  const [x] = inputs;
  const kept = layer.axis < 0 ? x.value.rank + layer.axis : layer.axis;
  const shape = x.value.shape.map((length, axis) => (axis === kept ? length : 1));
  const statistics = [layer.movingMean, layer.movingVariance];
  const hasSpread = x.value.size > shape[kept];
  if (!(pass.batchStatistics && hasSpread && pass.isInWeights(layer.movingMean))) {
    const [mean, variance] = statistics.map((stored) => reshape(pass.weight(stored), shape));
    return normalize(call, { mean, centred: subtract(x, mean), variance }, shape);
  }
  const moments = statisticsOf(x, [...shape.keys()].toSpliced(kept, 1));
  for (const [index, { value }] of [moments.mean, moments.variance].entries()) {
    pass.batchStatistics.set(statistics[index], [...(pass.batchStatistics.get(statistics[index]) ?? []), value]);
  }
  return normalize(call, moments, shape);
}
