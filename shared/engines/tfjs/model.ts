import type * as tf from '@tensorflow/tfjs';
import type { ModelDefinition, WeightTensor } from '../../model/definition.js';
import type { WeightSpec } from '../../model/graph/operations.js';
import type { JvpTensor } from './jvp.js';

/** The weights in w, as the tensors of one pass. */
export type BoundWeights = ReadonlyMap<WeightTensor, JvpTensor>;

export interface PassMode {
  /** Seeds all randomness in training, where batch normalization takes the batch's statistics. */
  readonly seed?: number;
  /** Makes batch normalization take the batch's statistics without a seed, and is given them, once for each use. */
  readonly onStatistic?: (weight: WeightTensor, value: tf.Tensor) => void;
}

/** The part of a row that an embedding reads. */
export interface TokenColumns {
  readonly layer: string;
  readonly entries: number;
  readonly columns: readonly number[];
}

/** A model as a function on tensors. It keeps its frozen weights on the backend of its first pass. */
export interface TfjsModel {
  readonly definition: ModelDefinition;
  readonly inputSize: number;
  readonly outputSize: number;
  /** About how many activations a prediction holds at once for one row. */
  readonly activationsPerRow: number;
  readonly regularizers: ReadonlyMap<WeightTensor, WeightSpec['regularizer']>;
  /** Tensors in w that their layer never trains. They have no tangent and no gradient. */
  readonly untrained: ReadonlySet<WeightTensor>;
  /** Whether w holds statistics of batch normalization. */
  readonly hasStatistics: boolean;
  readonly tokens: readonly TokenColumns[];
  /** Where the engine departs from exact products, or from what `model.fit` would do. */
  notes(): string[];
  /** z for a matrix of rows, on the current backend. Both are matrices. */
  forward(rows: tf.Tensor, bound: BoundWeights, mode: PassMode): JvpTensor;
  dispose(): void;
}
