import type * as tf from '@tensorflow/tfjs';
import { Random } from '../../../math/random.js';
import type { JvpTensor } from '../jvp.js';

export type TfLayer = tf.layers.Layer;
export type TfVariable = tf.LayerVariable;

/** One run through the network. */
export interface ForwardPass {
  /** Seeds all randomness in training. It is absent in inference. */
  readonly seed?: number;
  weight(variable: TfVariable): JvpTensor;
  /** Whether the batch normalization that has this stored mean takes the batch's statistics. */
  usesBatchStatistics(mean: TfVariable): boolean;
  onStatistic(variable: TfVariable, value: tf.Tensor): void;
}

/** One use of a layer in one pass. `Fields` are those of the layer's own that a rule reads. */
export interface JvpCall<Fields = unknown> {
  readonly layer: Fields;
  readonly inputs: readonly JvpTensor[];
  readonly mask?: tf.Tensor;
  readonly pass: ForwardPass;
  /** Identifies this use of the layer. The wasm engine uses the same key, so both draw the same dropout masks. */
  readonly site: string;
}

/** Runs synchronous `work` with a seeded `Math.random`, from which TensorFlow.js takes all its seeds. */
export function withSeededRandom<Result>(keys: readonly (string | number)[], work: () => Result): Result {
  const original = Math.random;
  const random = new Random(...keys);
  Math.random = (): number => random.uniform();
  try {
    return work();
  } finally {
    Math.random = original;
  }
}
