import * as tf from '@tensorflow/tfjs';
import { type JvpTensor, stopGradient } from '../jvp.js';
import type { Activation } from '../operations/activations.js';
import { type JvpCall, type TfLayer, withSeededRandom } from './pass.js';
import { ACTIVATIONS, PIECEWISE } from './rules/activations.js';

/** About the cube root of float32's precision, where the errors of rounding and of the step are equal. */
const RELATIVE_STEP = 2 ** -8;

export interface ActivationObject {
  getClassName(): string;
  apply(x: tf.Tensor): tf.Tensor;
}

/**
 * Computes tangents by central differences. The gradient that follows turns them into central differences of this
 * function's gradients, while the rest of the network stays exact.
 */
export function finiteDifferenceJvp(
  point: readonly JvpTensor[],
  map: (values: tf.Tensor[]) => tf.Tensor[],
): JvpTensor[] {
  const values = map(point.map(({ value }) => value));
  if (point.every(({ tangent }) => !tangent)) return values.map((value) => ({ value }));
  const step = stopGradient(() => {
    const relativeNorms = point.flatMap(({ value, tangent }) =>
      tangent ? [tf.div(tf.norm(tangent), tf.add(tf.norm(value), 1))] : [],
    );
    return tf.div(RELATIVE_STEP, tf.maximum(tf.max(tf.stack(relativeNorms)), 1e-20));
  });
  const [ahead, behind] = [step, tf.neg(step)].map((by) =>
    map(point.map(({ value, tangent }) => (tangent ? tf.add(value, tf.mul(tangent, by)) : value))),
  );
  const rate = tf.div(0.5, step);
  return values.map((value, index) => ({ value, tangent: tf.mul(tf.sub(ahead[index], behind[index]), rate) }));
}

/** A layer with the cells and layers inside it. */
function sublayersOf(layer: TfLayer, parts: Set<TfLayer> = new Set()): Set<TfLayer> {
  parts.add(layer);
  for (const field of Object.values(layer).flat()) {
    if (field instanceof tf.layers.Layer && !parts.has(field)) sublayersOf(field, parts);
  }
  return parts;
}

/**
 * Keeps every element of a piecewise linear activation on the segment that it was on in the first run. A step across a
 * kink, such as those of an LSTM's default gates, would add an error of the order 1 / step to the product.
 */
class LinearSegments {
  private readonly lines: { slope: tf.Tensor; offset: tf.Tensor }[] = [];
  private next = 0;

  linearized(activation: Activation): ActivationObject {
    const apply = (x: tf.Tensor): tf.Tensor => {
      if (this.next === this.lines.length) {
        const slope = stopGradient(() => activation({ value: x, tangent: tf.ones(x.shape) }).tangent as tf.Tensor);
        const offset = stopGradient(() => tf.sub(activation({ value: x }).value, tf.mul(x, slope)));
        this.lines.push({ slope: tf.keep(slope), offset: tf.keep(offset) });
      }
      const { slope, offset } = this.lines[this.next++];
      return tf.add(tf.mul(x, slope), offset);
    };
    return { getClassName: () => 'pinned', apply };
  }

  rewind(): void {
    this.next = 0;
  }

  dispose(): void {
    tf.dispose(this.lines);
  }
}

/** Runs `work` with the piecewise linear activations of these layers held on their segments. */
function withLinearSegments<Result>(parts: readonly TfLayer[], work: (segments: LinearSegments) => Result): Result {
  const segments = new LinearSegments();
  const restore: (() => void)[] = [];
  for (const part of parts) {
    for (const [key, field] of Object.entries(part)) {
      const name = field instanceof tf.serialization.Serializable ? field.getClassName() : '';
      if (!PIECEWISE.includes(name)) continue;
      Reflect.set(part, key, segments.linearized(ACTIVATIONS.get(name) as Activation));
      restore.push(() => Reflect.set(part, key, field));
    }
  }
  try {
    return work(segments);
  } finally {
    for (const undo of restore) undo();
    segments.dispose();
  }
}

/** A recurrent cell would keep its first dropout masks for ever. */
function clearDropoutMasks(parts: readonly TfLayer[]): void {
  for (const part of parts) {
    for (const key of ['dropoutMask', 'recurrentDropoutMask']) {
      if (!Reflect.get(part, key)) continue;
      tf.dispose(Reflect.get(part, key));
      Reflect.set(part, key, null);
    }
  }
}

/** Runs a layer that has no tangent rule through its own code. Each of the runs draws the same noise. */
export function finiteDifferenceLayer({ layer, inputs, mask, pass, site }: JvpCall<TfLayer>): JvpTensor[] {
  const parts = [...sublayersOf(layer)];
  const variables = [...new Set(parts.flatMap((part) => part.weights))];
  const point = [...inputs, ...variables.map((variable) => pass.weight(variable))];
  // Batch normalization statistics inside such a layer are never updated, so it must train in inference mode.
  const training = pass.seed !== undefined && !parts.some((part) => 'movingMean' in part);
  const run = (values: tf.Tensor[]): tf.Tensor[] => {
    for (const [index, variable] of variables.entries()) Reflect.set(variable, 'val', values[inputs.length + index]);
    try {
      const apply = (): unknown => layer.apply(values.slice(0, inputs.length), { training, ...(mask && { mask }) });
      return [withSeededRandom([pass.seed ?? 0, site], apply)].flat() as tf.Tensor[];
    } finally {
      clearDropoutMasks(parts);
    }
  };
  if (point.every(({ tangent }) => !tangent)) return finiteDifferenceJvp(point, run);
  return withLinearSegments(parts, (segments) =>
    finiteDifferenceJvp(point, (values) => {
      segments.rewind();
      return run(values);
    }),
  );
}
