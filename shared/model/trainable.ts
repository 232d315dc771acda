import type { ModelDefinition, WeightTensor } from './definition.js';
import { SERIALIZED_GRAPH } from './graph/operations.js';

/** The names of all layers that pass `test` themselves or lie inside a model that does. */
function layersWhere(
  node: unknown,
  test: (node: object) => boolean,
  inherited = false,
  names: string[] = [],
): string[] {
  if (typeof node !== 'object' || node === null) return names;
  const passes = inherited || test(node);
  if (passes && 'name' in node && typeof node.name === 'string') names.push(node.name);
  for (const child of Object.values(node)) layersWhere(child, test, passes, names);
  return names;
}

function isFrozen(layer: object): boolean {
  return 'trainable' in layer && layer.trainable === false;
}

/** Keras's way to fine-tune a base model while its batch normalization keeps the stored statistics. */
function isCalledForInference(layer: object): boolean {
  const links: unknown[] = 'inbound_nodes' in layer ? [layer.inbound_nodes].flat(2) : [];
  return links.length > 0 && links.every((link) => Array.isArray(link) && link[3]?.training === false);
}

/**
 * Marks weights as trainable from the topology, since a saved model's manifest does not say. Batch normalization
 * statistics count too, unless frozen: in w they reach every client, checkpoint and export, and `updateBatchNorm` keeps
 * them current.
 */
export function markTrainable(
  topology: ModelDefinition['topology'],
  weights: readonly Omit<WeightTensor, 'trainable'>[],
): ModelDefinition {
  const frozen = layersWhere(topology, isFrozen);
  const frozenStatistics = [...frozen, ...layersWhere(topology, isCalledForInference)];
  const isTrainable = (name: string): boolean =>
    !(name.includes('/moving_') ? frozenStatistics : frozen).some((layer) => `/${name}`.includes(`/${layer}/`));
  // A graph lists each weight by its whole name.
  const marks = (name: string): boolean =>
    topology.class_name === SERIALIZED_GRAPH ? !frozen.includes(name) : isTrainable(name);
  return { topology, weights: weights.map((tensor) => ({ ...tensor, trainable: marks(tensor.name) })) };
}
