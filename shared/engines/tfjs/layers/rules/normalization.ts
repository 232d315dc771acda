import type { JvpTensor } from '../../jvp.js';
import {
  batchMoments,
  type Moments,
  momentsOf,
  scaleShift,
  standardize,
  storedMoments,
} from '../../operations/normalization.js';
import type { JvpCall, TfVariable } from '../pass.js';

interface NormalizationLayer {
  readonly epsilon: number;
  readonly gamma?: TfVariable | null;
  readonly beta?: TfVariable | null;
}

interface BatchNormalizationLayer extends NormalizationLayer {
  readonly axis: number;
  readonly movingMean: TfVariable;
  readonly movingVariance: TfVariable;
}

/** `shape` is that of gamma and beta, laid along the input's axes. */
function normalize({ layer, pass }: JvpCall<NormalizationLayer>, moments: Moments, shape: number[]): JvpTensor {
  const [gamma, beta] = [layer.gamma, layer.beta].map((variable) => (variable ? pass.weight(variable) : undefined));
  return scaleShift(standardize(moments, layer.epsilon), shape, gamma, beta);
}

export function layerNormalizationJvp(call: JvpCall<NormalizationLayer & { readonly axis: number[] }>): JvpTensor {
  const [x] = call.inputs;
  const { axis: axes } = call.layer;
  const shape = x.value.shape.map((length, axis) => (axes.includes(axis) ? length : 1));
  return normalize(call, momentsOf(x, axes), shape);
}

/** Uses the batch's statistics only if the stored ones are part of w, where `updateBatchNorm` can keep them current. */
export function batchNormalizationJvp(call: JvpCall<BatchNormalizationLayer>): JvpTensor {
  const { layer, inputs, pass } = call;
  const [x] = inputs;
  const kept = layer.axis < 0 ? x.value.rank + layer.axis : layer.axis;
  const shape = x.value.shape.map((length, axis) => (axis === kept ? length : 1));
  const statistics = [layer.movingMean, layer.movingVariance];
  const measured = pass.usesBatchStatistics(layer.movingMean) ? batchMoments(x, kept) : undefined;
  if (!measured) return normalize(call, storedMoments(x, statistics.map(pass.weight), shape), shape);
  pass.onStatistic(layer.movingMean, measured.mean.value);
  pass.onStatistic(layer.movingVariance, measured.variance.value);
  return normalize(call, measured, shape);
}
