import type * as tf from '@tensorflow/tfjs';
import { Random } from '../../shared/math/random.js';
import type { ModelDefinition } from '../../shared/model/definition.js';

export function definitionOf(model: tf.LayersModel): ModelDefinition {
  const weights = model.weights.map((weight) => ({
    name: weight.name,
    shape: weight.shape as number[],
    trainable: model.trainableWeights.includes(weight),
    values: Float32Array.from(weight.read().dataSync()),
  }));
  return { topology: model.toJSON(null, false) as Record<string, unknown>, weights };
}

export function normals(length: number, ...keys: (string | number)[]): Float32Array {
  const random = new Random(...keys);
  return Float32Array.from({ length }, () => random.normal());
}

/** The largest difference, over the largest expected magnitude (or `floor`, if that is larger). */
export function relativeError(actual: ArrayLike<number>, expected: ArrayLike<number>, floor = 1e-30): number {
  if (actual.length !== expected.length) return Infinity;
  let [difference, size] = [0, floor];
  for (let i = 0; i < expected.length; i++) {
    difference = Math.max(difference, Math.abs(actual[i] - expected[i]));
    size = Math.max(size, Math.abs(expected[i]));
  }
  return difference / size;
}

/** The loss sum(sin z), whose slope and curvature are nowhere special. */
export function sineSlope(z: Float32Array, dz: Float32Array): void {
  for (let i = 0; i < z.length; i++) dz[i] += Math.cos(z[i]);
}

export function sineCurvature(z: Float32Array, rz: Float32Array, dz: Float32Array, rdz: Float32Array): void {
  sineSlope(z, dz);
  for (let i = 0; i < z.length; i++) rdz[i] -= Math.sin(z[i]) * rz[i];
}
