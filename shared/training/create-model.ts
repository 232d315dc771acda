import type { Choice } from '../components/registry.js';
import type { EngineName, Network } from '../engines/network.js';
import { createNetwork, type NetworkOptions } from '../engines/select.js';
import { SteelyardError } from '../errors.js';
import { flatWeights, type ModelDefinition } from '../model/definition.js';
import { definitionOf, type LayersModelLike } from '../model/layers-model.js';
import { createObjective, objectives } from '../objectives/index.js';
import type { Batch } from '../objectives/objective.js';
import type { PlainState } from '../plain-state.js';
import { BatchLoss } from './batch-loss.js';

/** An objective that reads no labels needs none. */
export type BatchInput = Omit<Batch, 'labels' | 'source' | 'pool'> & { readonly labels?: Float32Array };

export interface Model {
  readonly engine: EngineName;
  /** The TensorFlow.js backend, where that is the engine. Both change if a GPU is lost. */
  readonly backend: string | undefined;
  /** The length of each trainable tensor, as `createOptimizer` takes them. */
  readonly layers: readonly number[];
  /** A copy of the weights that the model came with, as one vector w. */
  initialWeights(): Float32Array;
  /**
   * Cheap, and needs no disposal. Exact on the batch, unless `state` (at first `{}`) is given to track means in.
   * Dropout acts only on a batch that has a `seed`.
   */
  loss(objective: Choice | string, batch: BatchInput, state?: PlainState): BatchLoss;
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
  options: NetworkOptions = {},
): Promise<Model> {
  const definition = await definitionOf(source);
  const network: Network = await createNetwork(definition, options);
  return {
    get engine(): EngineName {
      return network.engine;
    },
    get backend(): string | undefined {
      return network.backend;
    },
    layers: network.layerSizes,
    initialWeights: () => flatWeights(definition),
    loss: (choice, given, state) => {
      const objective = createObjective(withoutLearningRate(choice));
      const batch = checkedBatch(given, network, objectives.get(nameOf(choice)).labels === 'none');
      const reference = batch.reference ?? (objective.needs?.reference ? flatWeights(definition) : undefined);
      return new BatchLoss(network, objective, { ...batch, reference }, state);
    },
    outputs: (w, inputs) => network.outputs(w, { inputs }),
    dispose: () => network.dispose(),
  };
}

function nameOf(choice: Choice | string): string {
  return typeof choice === 'string' ? choice : choice.name;
}

/** Drops an `lr` that the objective does not declare: it is the optimizer's step size, and does not change the loss. */
function withoutLearningRate(choice: Choice | string): Choice | string {
  if (typeof choice === 'string' || !('lr' in Object(choice))) return choice;
  const { lr, ...rest } = choice;
  return 'lr' in objectives.get(choice.name).options ? choice : rest;
}

function checkedBatch(batch: BatchInput, { inputSize, outputSize }: Network, isUnlabelled: boolean): Batch {
  const { inputs, ids, groups } = batch;
  const rows = inputs?.length / inputSize;
  const labels = batch.labels ?? (isUnlabelled ? new Float32Array(Math.floor(rows || 0)) : undefined);
  if (!(inputs instanceof Float32Array && labels instanceof Float32Array)) {
    throw new SteelyardError('A batch needs `inputs` and `labels`, both Float32Arrays.');
  }
  if (!Number.isInteger(rows) || rows === 0) {
    throw new SteelyardError(`The batch has ${inputs.length} inputs, not one or more rows of ${inputSize}.`);
  }
  for (const [name, values] of Object.entries({ labels, ids, groups })) {
    if (values === undefined || values.length === rows || (values === labels && values.length === rows * outputSize))
      continue;
    throw new SteelyardError(`The batch has ${rows} rows but ${values.length} ${name}.`);
  }
  return { ...batch, labels };
}
