import { SteelyardError } from '../../../shared/errors.js';
import type { ModelDefinition, WeightTensor } from '../../../shared/model/definition.js';
import { quoted } from '../../../shared/text.js';
import { unfreezeLayers } from './layers-topology.js';
import { isGraphTopology } from './model-graph.js';
import { matchesPattern, selectNames } from './patterns.js';

/** Keras's names for what a normalization layer measures and does not learn. */
const STATISTIC = /\/(moving_mean|moving_variance|mean|variance|count)(_\d+)*(:\d+)?$/;
const RUNNING_STATISTIC = /\.running_(mean|var)$/;

function layerOfStatistic(name: string): string | undefined {
  const layer = name.replace(STATISTIC, '').replace(RUNNING_STATISTIC, '');
  return layer === name ? undefined : layer;
}

/**
 * The tensors that the patterns choose. A layer that a Keras file freezes may be chosen. Statistics are chosen only
 * where the file already trains them, and a layer's all together, because in w they switch it to batch statistics.
 */
export function matchingWeights(model: ModelDefinition, patterns: readonly string[]): WeightTensor[] {
  const candidates = model.weights.filter(
    ({ name, trainable }) => trainable || (!isGraphTopology(model) && layerOfStatistic(name) === undefined),
  );
  const names = candidates.map(({ name }) => name);
  for (const pattern of patterns) {
    const fixed = model.weights.find(({ name }) => matchesPattern(pattern, name));
    if (fixed === undefined || names.some((name) => matchesPattern(pattern, name))) continue;
    throw new SteelyardError(
      `${quoted(pattern)} in "model.train" matches only values that are not trained, such as ${quoted(fixed.name)}.`,
    );
  }
  const selected = selectNames('model.train', patterns, names, 'weight of the model');
  const incomplete = new Set(names.filter((name) => !selected.has(name)).map(layerOfStatistic));
  incomplete.delete(undefined);
  return candidates.filter(({ name }) => selected.has(name) && !incomplete.has(layerOfStatistic(name)));
}

/** The model with these tensors in w, and no others. */
export function trainOnly(model: ModelDefinition, trained: readonly WeightTensor[]): ModelDefinition {
  const names = trained.map(({ name }) => name);
  return {
    topology: isGraphTopology(model) ? model.topology : unfreezeLayers(model.topology, names),
    weights: model.weights.map((tensor) => ({ ...tensor, trainable: trained.includes(tensor) })),
  };
}
