import { optionsOf } from '../../shared/components/registry.js';
import type { IdColumn } from '../../shared/data/encoding.js';
import type { Encoding } from '../../shared/data/index.js';
import type { Network } from '../../shared/engines/network.js';
import { SteelyardError } from '../../shared/errors.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition, withWeights } from '../../shared/model/definition.js';
import { matrixFactorization } from '../../shared/model/factorization.js';
import { matchWeights } from '../../shared/model/graph/match-weights.js';
import { drawWeights, initialWeights } from '../../shared/model/initializers.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { presetModel } from '../../shared/model/presets.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { UnsupportedLayerError } from '../../shared/model/unsupported.js';
import { createObjective } from '../../shared/objectives/index.js';
import { factorizationModel, fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import { fineTune } from './fine-tuning/fine-tune.js';
import type { HeadShape } from './fine-tuning/head.js';
import { withAnswerOutputs } from './language/graph.js';
import { type ModelFile, readModelFile } from './model-file.js';

type OnNote = (note: string) => void;
type Preset = Parameters<typeof presetModel>[0];

/** TensorFlow.js draws the weights of every model that it builds rightly, so that a seed keeps giving the same run. */
async function extendedInitialWeights(
  topology: ModelDefinition['topology'],
  seed: number,
): Promise<ModelFile['weights']> {
  const { initializeWithTfjs } = await import('../../shared/engines/tfjs/index.js');
  const graph = await loadGraph(topology).catch((error: unknown) => {
    if (!(error instanceof UnsupportedLayerError)) throw error;
  });
  try {
    const weights = await initializeWithTfjs(topology, seed);
    if (graph) matchWeights(graph.weights, markTrainable(topology, weights).weights);
    return weights;
  } catch (error) {
    if (!graph || !(error instanceof SteelyardError)) throw error;
    return drawWeights(graph.weights, seed);
  }
}

async function withInitialWeights(topology: ModelDefinition['topology'], seed: number): Promise<ModelDefinition> {
  try {
    return { topology, weights: initialWeights(topology, seed) };
  } catch (error) {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    return markTrainable(topology, await extendedInitialWeights(topology, seed));
  }
}

/** The outputs of a new model. */
function headShape(task: Task, { classes, labels }: Encoding): HeadShape {
  if (labels) return { outputSize: labels.length, finalActivation: 'sigmoid' };
  const needed = createObjective(task.objective).needs?.outputs;
  const multiclass = classes !== null && classes.length > 2;
  return {
    outputSize: needed ?? (multiclass ? classes.length : 1),
    finalActivation: classes === null || needed ? 'linear' : multiclass ? 'softmax' : 'sigmoid',
  };
}

/** What the task has or needs, in words, if a model with this many outputs does not suit it. */
function outputMismatch(outputSize: number, task: Task, { classes, labels, language }: Encoding): string | undefined {
  if (language) return undefined;
  if (labels) return outputSize === labels.length ? undefined : `the data has ${labels.length} labels`;
  const needed = createObjective(task.objective).needs?.outputs;
  if (needed !== undefined) {
    // An embedding may have any length but 1.
    return (classes === null ? outputSize < 2 : outputSize !== needed) ? `the objective needs ${needed}` : undefined;
  }
  const outputs = classes?.length ?? 1;
  if (outputSize === outputs || (outputs === 2 && outputSize === 1)) return undefined;
  return `the data has ${classes === null ? 'one number to predict' : `${outputs} classes`}`;
}

async function modelFromFile(task: Task, encoding: Encoding, onNote?: OnNote): Promise<ModelDefinition> {
  const { path, ...options } = optionsOf(fileModel, task.model);
  const { topology, weights, notes = [] } = await readModelFile(path);
  for (const note of notes) onNote?.(note);
  const given = weights.length > 0 ? markTrainable(topology, weights) : await withInitialWeights(topology, task.seed);
  const model = encoding.language ? await withAnswerOutputs(given, encoding.language.answerTokens) : given;
  const headFor = (outputSize: number): HeadShape | undefined => {
    if (outputMismatch(outputSize, task, encoding) === undefined) return undefined;
    const shape = headShape(task, encoding);
    // A classifier keeps one output for each class, as the user's own code expects.
    return shape.finalActivation === 'sigmoid' && !encoding.labels
      ? { outputSize: 2, finalActivation: 'softmax' }
      : shape;
  };
  return fineTune(model, { ...options, inputShape: encoding.inputShape, seed: task.seed, headFor, onNote });
}

export async function initialModel(task: Task, encoding: Encoding, onNote?: OnNote): Promise<ModelDefinition> {
  if (task.model.name === fileModel.name) return modelFromFile(task, encoding, onNote);
  const { sparsity } = createObjective(task.objective);
  const shape = { inputShape: encoding.inputShape, ...headShape(task, encoding) };
  if (task.model.name === factorizationModel.name) {
    return matrixFactorization(optionsOf(factorizationModel, task.model), shape.finalActivation, task.seed);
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

export function checkFit(network: Network, task: Task, encoding: Encoding): void {
  const features = sizeOf(encoding.inputShape);
  if (network.inputSize !== features) {
    throw new SteelyardError(`The model takes ${network.inputSize} inputs, but the data has ${features} features.`);
  }
  const mismatch = outputMismatch(network.outputSize, task, encoding);
  if (mismatch !== undefined) throw new SteelyardError(`The model has ${network.outputSize} outputs, but ${mismatch}.`);
  if (network.layerSizes.length === 0) throw new SteelyardError('The model has no trainable weights.');
}
