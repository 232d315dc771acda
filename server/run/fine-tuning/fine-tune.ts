import type { OptionsOf } from '../../../shared/components/registry.js';
import { SteelyardError } from '../../../shared/errors.js';
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import { sum } from '../../../shared/math/vectors.js';
import { layerSizesOf, type ModelDefinition, type WeightTensor } from '../../../shared/model/definition.js';
import { serializeGraph } from '../../../shared/model/graph/serialize.js';
import { UnsupportedLayerError } from '../../../shared/model/unsupported.js';
import type { fileModel } from '../../../shared/task/models.js';
import { quoted, quotedList } from '../../../shared/text.js';
import { type HeadShape, replaceHead } from './head.js';
import { withChannelsLastInput } from './image-layout.js';
import { addAdapters } from './lora.js';
import { isGraphTopology, loadModelGraph, type ModelGraph } from './model-graph.js';
import { matchingWeights, trainOnly } from './train.js';

export interface FineTuneOptions extends Omit<OptionsOf<typeof fileModel.options>, 'path'> {
  readonly inputShape: Shape;
  readonly seed: number;
  /** The head that the task needs, unless one with this many outputs will do. */
  headFor(outputSize: number): HeadShape | undefined;
  readonly onNote?: (note: string) => void;
}

/** A model that only TensorFlow.js can run has no graph. It can still have its weights chosen. */
async function graphIfAny(model: ModelDefinition, needsGraph: boolean): Promise<ModelGraph | undefined> {
  try {
    return await loadModelGraph(model);
  } catch (error) {
    // The engine says what is wrong, if it cannot run the model either.
    if (!needsGraph && error instanceof SteelyardError) return undefined;
    if (!(error instanceof UnsupportedLayerError)) throw error;
    throw new SteelyardError(`"model.lora" cannot be used with layer ${quoted(error.layer)}: ${error.reason}.`);
  }
}

/** Fits a model file to a task: its head, the layout of its images, the weights that are trained, and any adapters. */
export async function fineTune(given: ModelDefinition, options: FineTuneOptions): Promise<ModelDefinition> {
  const { train, lora, inputShape, seed, onNote } = options;
  let model = given;
  let head: WeightTensor[] = [];
  const graph = await graphIfAny(model, lora !== undefined);
  const outputs = graph && sizeOf(graph.nodes[graph.nodes.length - 1].shape);
  const wanted = outputs === undefined ? undefined : options.headFor(outputs);
  const replaced = graph && wanted && replaceHead(model, graph, wanted, seed);
  if (replaced) {
    ({ model, head } = replaced);
    onNote?.(
      `The model has ${outputs} outputs and the task needs ${wanted.outputSize}, so its head ` +
        `(${quotedList(head.map(({ name }) => name))}) starts from new weights and is trained.`,
    );
  } else if (wanted) {
    onNote?.(
      'The model cannot get a new head: it must end in a dense layer or 1x1 convolution with weights of its own.',
    );
  }

  const channelsLast = isGraphTopology(model) && withChannelsLastInput(await loadModelGraph(model), inputShape);
  if (channelsLast) model = { ...model, topology: serializeGraph(channelsLast) };

  const isPartial = train !== undefined || lora !== undefined;
  if (!isPartial && !replaced) return model;
  const chosen = isPartial ? matchingWeights(model, train ?? []) : model.weights.filter(({ trainable }) => trainable);
  model = trainOnly(model, [...chosen, ...head]);
  if (lora) model = addAdapters(model, await loadModelGraph(model), lora, seed);
  const counts = [layerSizesOf(model), model.weights.map(({ values }) => values.length)];
  const [trained, all] = counts.map((sizes) => sum(sizes).toLocaleString('en-US'));
  if (isPartial) onNote?.(`Of the model's ${all} weights, ${trained} are trained.`);
  return model;
}
