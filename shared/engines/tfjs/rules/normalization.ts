import * as tf from '@tensorflow/tfjs';
import { add, type Dual, elementwise, linear, multiply, reshape, shift, subtract } from '../dual.js';
import type { Call, Variable } from '../pass.js';

interface Normalization {
  readonly epsilon: number;
  readonly gamma?: Variable | null;
  readonly beta?: Variable | null;
}

export interface BatchNormalization extends Normalization {
  readonly axis: number;
  readonly movingMean: Variable;
  readonly movingVariance: Variable;
}

interface Moments {
  readonly mean: Dual;
  readonly centred: Dual;
  readonly variance: Dual;
}

function momentsOf(x: Dual, axes: number[]): Moments {
  const count = tf.util.sizeFromShape(axes.map((axis) => x.value.shape[axis]));
  const average = (part: tf.Tensor): tf.Tensor => tf.div(tf.sum(part, axes, true), count);
  const mean = linear(x, average);
  const centred = subtract(x, mean);
  return { mean, centred, variance: linear(multiply(centred, centred), average) };
}

/** `shape` is that of gamma and beta, laid along the input's axes. */
function normalize({ layer, pass }: Call<Normalization>, { centred, variance }: Moments, shape: number[]): Dual {
  const inverse = elementwise(shift(variance, layer.epsilon), tf.rsqrt, (x, y) => tf.div(y, tf.mul(x, -2)));
  const standard = multiply(centred, inverse);
  const scaled = layer.gamma ? multiply(standard, reshape(pass.weight(layer.gamma), shape)) : standard;
  return layer.beta ? add(scaled, reshape(pass.weight(layer.beta), shape)) : scaled;
}

export function layerNormalization(call: Call<Normalization & { readonly axis: number[] }>): Dual {
  const [x] = call.inputs;
  const { axis: axes } = call.layer;
  const shape = x.value.shape.map((length, axis) => (axes.includes(axis) ? length : 1));
  return normalize(call, momentsOf(x, axes), shape);
}

/** A batch's own statistics are used only where w carries the stored ones, so that `calibrate` can make them agree. */
export function batchNormalization(call: Call<BatchNormalization>): Dual {
  const { layer, inputs, pass } = call;
  const [x] = inputs;
  const kept = layer.axis < 0 ? x.value.rank + layer.axis : layer.axis;
  const shape = x.value.shape.map((length, axis) => (axis === kept ? length : 1));
  const statistics = [layer.movingMean, layer.movingVariance];
  const hasSpread = x.value.size > shape[kept];
  if (!(pass.measured && hasSpread && pass.carries(layer.movingMean))) {
    const [mean, variance] = statistics.map((stored) => reshape(pass.weight(stored), shape));
    return normalize(call, { mean, centred: subtract(x, mean), variance }, shape);
  }
  const moments = momentsOf(x, [...shape.keys()].toSpliced(kept, 1));
  for (const [index, { value }] of [moments.mean, moments.variance].entries()) {
    pass.measured.set(statistics[index], [...(pass.measured.get(statistics[index]) ?? []), value]);
  }
  return normalize(call, moments, shape);
}
