import type { Encoding } from '../../shared/data/index.js';
import type { Network } from '../../shared/engines/network.js';
import { SteelyardError } from '../../shared/errors.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import { initialWeights } from '../../shared/model/initializers.js';
import { presetModel } from '../../shared/model/presets.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { fileModel } from '../../shared/task/models.js';
import { optionsOf } from '../../shared/task/registry.js';
import type { Task } from '../../shared/task/task.js';
import { readModelFile } from './model-file.js';

type Preset = Parameters<typeof presetModel>[0];

export async function startingModel(task: Task, { inputShape, classes }: Encoding): Promise<ModelDefinition> {
  if (task.model.name === fileModel.name) {
    const { topology, weights } = await readModelFile(optionsOf(fileModel, task.model).path);
    return weights.length > 0
      ? markTrainable(topology, weights)
      : { topology, weights: initialWeights(topology, task.seed) };
  }
  const many = classes !== null && classes.length > 2;
  const finalActivation = many ? 'softmax' : classes === null ? 'linear' : 'sigmoid';
  return presetModel(
    task.model as Preset,
    { inputShape, outputSize: many ? classes.length : 1, finalActivation },
    task.seed,
  );
}

export function checkFit(network: Network, { inputShape, classes }: Encoding): void {
  const features = inputShape.reduce((size, extent) => size * extent, 1);
  if (network.inputSize !== features) {
    throw new SteelyardError(`The model takes ${network.inputSize} inputs, but the data has ${features} features.`);
  }
  const outputs = classes?.length ?? 1;
  if (network.outputSize !== outputs && !(outputs === 2 && network.outputSize === 1)) {
    const wanted = classes === null ? 'one number to predict' : `${outputs} classes`;
    throw new SteelyardError(`The model has ${network.outputSize} outputs, but the data has ${wanted}.`);
  }
  if (network.layerSizes.length === 0) throw new SteelyardError('The model has no trainable weights.');
}
