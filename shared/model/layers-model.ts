import { SteelyardError } from '../errors.js';
import type { ModelDefinition, WeightTensor } from './definition.js';

interface VariableLike {
  readonly originalName: string;
  read(): { readonly shape: number[]; data(): Promise<ArrayLike<number>> };
}

/** What we use of `tf.LayersModel`, spelled out so that the core never loads TensorFlow.js. */
export interface LayersModelLike {
  readonly weights: readonly VariableLike[];
  readonly trainableWeights: readonly VariableLike[];
  toJSON(unused?: null, returnString?: boolean): unknown;
}

export async function definitionOf(source: LayersModelLike | ModelDefinition): Promise<ModelDefinition> {
  if (typeof source === 'object' && source !== null && 'topology' in source) return source;
  if (typeof source?.toJSON !== 'function' || !Array.isArray(source.trainableWeights)) {
    throw new SteelyardError('createModel takes a tf.LayersModel, as tf.sequential and tf.loadLayersModel give.');
  }
  const trainable = new Set<VariableLike>(source.trainableWeights);
  const weights: WeightTensor[] = [];
  for (const variable of new Set([...trainable, ...source.weights])) {
    const tensor = variable.read();
    const values = new Float32Array(await tensor.data());
    weights.push({ name: variable.originalName, shape: [...tensor.shape], trainable: trainable.has(variable), values });
  }
  return { topology: source.toJSON(null, false) as Record<string, unknown>, weights };
}
