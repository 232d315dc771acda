import type * as tf from '@tensorflow/tfjs';
import { Random } from '../../math/random.js';
import type { Dual } from './dual.js';

export type Layer = tf.layers.Layer;
export type Variable = tf.LayerVariable;

/** One run through the network. */
export interface Pass {
  /** Fixes all that is random in training. Absent in prediction. */
  readonly seed?: number;
  /** Where present, batch normalization uses the batch's statistics, and leaves them here. */
  readonly measured?: Map<Variable, tf.Tensor[]>;
  weight(variable: Variable): Dual;
  /** Whether w carries this variable. */
  carries(variable: Variable): boolean;
}

/** One use of a layer in one pass. `Fields` are those of the layer's own that a rule reads. */
export interface Call<Fields = unknown> {
  readonly layer: Fields;
  readonly inputs: readonly Dual[];
  readonly mask?: tf.Tensor;
  readonly pass: Pass;
  /** Names this use, as the graph of the wasm engine does. */
  readonly site: string;
}

/** TensorFlow.js seeds whatever it draws from `Math.random`. Only `work`, which is synchronous, sees the stand-in. */
export function seeded<Result>(keys: readonly (string | number)[], work: () => Result): Result {
  const original = Math.random;
  const random = new Random(...keys);
  Math.random = (): number => random.uniform();
  try {
    return work();
  } finally {
    Math.random = original;
  }
}
