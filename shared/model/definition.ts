import { sum } from '../math/vectors.js';

export interface WeightTensor {
  /** As in a TensorFlow.js weights manifest, such as `dense_1/kernel`. */
  readonly name: string;
  readonly shape: readonly number[];
  readonly trainable: boolean;
  readonly values: Float32Array;
}

/** A model as plain data, so that it can be stored, sent and handed to any engine. */
export interface ModelDefinition {
  /** The `modelTopology` of a TensorFlow.js layers `model.json`. */
  readonly topology: Readonly<Record<string, unknown>>;
  /** Every weight of the model. The trainable ones, in this order, make up w. */
  readonly weights: readonly WeightTensor[];
}

export function layerSizesOf(definition: ModelDefinition): number[] {
  return definition.weights.filter((tensor) => tensor.trainable).map((tensor) => tensor.values.length);
}

/** The trainable weights as one flat vector w. */
export function flatWeights(definition: ModelDefinition): Float32Array {
  const w = new Float32Array(sum(layerSizesOf(definition)));
  let offset = 0;
  for (const { trainable, values } of definition.weights) {
    if (!trainable) continue;
    w.set(values, offset);
    offset += values.length;
  }
  return w;
}

/** The same model with its trainable weights taken from the start of `w`. */
export function withWeights(definition: ModelDefinition, w: Float32Array): ModelDefinition {
  let offset = 0;
  const weights = definition.weights.map((tensor) => {
    if (!tensor.trainable) return tensor;
    offset += tensor.values.length;
    return { ...tensor, values: w.slice(offset - tensor.values.length, offset) };
  });
  return { topology: definition.topology, weights };
}
