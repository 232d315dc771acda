import type { EngineName, Network } from '../engines/network.js';
import { createNetwork, type EngineOptions } from '../engines/select.js';
import { createObjective } from '../objectives/index.js';
import type { Batch } from '../objectives/objective.js';
import type { PlainState } from '../plain-state.js';
import type { Choice } from '../task/registry.js';
import { flatWeights, type ModelDefinition } from './definition.js';
import { definitionOf, type LayersModelLike } from './layers-model.js';
import { BatchLoss } from './loss.js';

export interface Model {
  readonly engine: EngineName;
  /** The length of each trainable tensor, as `createOptimizer` takes them. */
  readonly layers: readonly number[];
  /** A copy of the weights that the model came with, as one vector w. */
  initialWeights(): Float32Array;
  /** Cheap, and needs no disposal. Dropout acts only on a batch that has a `seed`. */
  loss(objective: Choice | string, batch: Batch, state?: PlainState): BatchLoss;
  /** The outputs before any final softmax or sigmoid, row after row. */
  outputs(w: Float32Array, inputs: Float32Array): Promise<Float32Array>;
  dispose(): void;
}

/**
 * Gives a TensorFlow.js layers model exact gradients and Hessian-vector products. The model itself is left untouched.
 *
 * @example
 * const model = await createModel(layersModel, { engine: 'wasm' });
 * const { value, gradient } = await model.loss({ name: 'cross-entropy' }, { inputs, labels }).evaluate(w);
 */
export async function createModel(
  source: LayersModelLike | ModelDefinition,
  options: EngineOptions = {},
): Promise<Model> {
  const definition = await definitionOf(source);
  const network: Network = await createNetwork(definition, options);
  return {
    engine: network.engine,
    layers: network.layerSizes,
    initialWeights: () => flatWeights(definition),
    loss: (objective, batch, state) => new BatchLoss(network, createObjective(objective), batch, state),
    outputs: (w, inputs) => network.outputs(w, { inputs }),
    dispose: () => network.dispose(),
  };
}
