import { optionsOf } from '../../shared/components/registry.js';
import type { IdColumn } from '../../shared/data/encoding.js';
import type { Encoding } from '../../shared/data/index.js';
import type { Network } from '../../shared/engines/network.js';
import { SteelyardError } from '../../shared/errors.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition, withWeights } from '../../shared/model/definition.js';
import { matrixFactorization } from '../../shared/model/factorization.js';
import { initialWeights } from '../../shared/model/initializers.js';
import { presetModel } from '../../shared/model/presets.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { UnsupportedLayerError } from '../../shared/model/unsupported.js';
import { createObjective } from '../../shared/objectives/index.js';
import { factorizationModel, fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import { readModelFile } from './model-file.js';

type Preset = Parameters<typeof presetModel>[0];

async function withInitialWeights(topology: ModelDefinition['topology'], seed: number): Promise<ModelDefinition> {
  try {
    return { topology, weights: initialWeights(topology, seed) };
  } catch (error) {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    const { initializeWithTfjs } = await import('../../shared/engines/tfjs/index.js');
    return markTrainable(topology, await initializeWithTfjs(topology, seed));
  }
}

export async function initialModel(task: Task, { inputShape, classes }: Encoding): Promise<ModelDefinition> {
  if (task.model.name === fileModel.name) {
    const { topology, weights } = await readModelFile(optionsOf(fileModel, task.model).path);
    return weights.length > 0 ? markTrainable(topology, weights) : withInitialWeights(topology, task.seed);
  }
  const { needs, sparsity } = createObjective(task.objective);
  const multiclass = classes !== null && classes.length > 2;
  const finalActivation = classes === null || needs?.outputs ? 'linear' : multiclass ? 'softmax' : 'sigmoid';
  const shape = {
    inputShape,
    outputSize: needs?.outputs ?? (multiclass ? classes.length : 1),
    finalActivation,
  } as const;
  if (task.model.name === factorizationModel.name) {
    return matrixFactorization(optionsOf(factorizationModel, task.model), finalActivation, task.seed);
  }
  const model = presetModel(task.model as Preset, shape, task.seed);
  // Thresholding would keep whichever weights happened to start large.
  return sparsity === undefined ? model : withWeights(model, flatWeights(model).fill(0));
}

/** The columns of ids that the task's model looks up, if it does. */
export function idColumns({ model }: Task): IdColumn[] | undefined {
  if (model.name !== factorizationModel.name) return undefined;
  const { user, users, item, items } = optionsOf(factorizationModel, model);
  return [
    { name: user, first: 0, slots: users },
    { name: item, first: users, slots: items },
  ];
}

export function checkFit(network: Network, task: Task, { inputShape, classes }: Encoding): void {
  const features = sizeOf(inputShape);
  if (network.inputSize !== features) {
    throw new SteelyardError(`The model takes ${network.inputSize} inputs, but the data has ${features} features.`);
  }
  const { outputSize } = network;
  const outputs = classes?.length ?? 1;
  const needed = createObjective(task.objective).needs?.outputs;
  if (needed !== undefined) {
    // An embedding may have any length but 1.
    if (classes === null ? outputSize < 2 : outputSize !== needed) {
      throw new SteelyardError(`The model has ${outputSize} outputs, but the objective needs ${needed}.`);
    }
  } else if (outputSize !== outputs && !(outputs === 2 && outputSize === 1)) {
    const wanted = classes === null ? 'one number to predict' : `${outputs} classes`;
    throw new SteelyardError(`The model has ${outputSize} outputs, but the data has ${wanted}.`);
  }
  if (network.layerSizes.length === 0) throw new SteelyardError('The model has no trainable weights.');
}
