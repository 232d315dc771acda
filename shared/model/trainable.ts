import type { ModelDefinition, WeightTensor } from './definition.js';
import { SERIALIZED_GRAPH } from './graph/operations.js';

/** The names of all layers that are frozen themselves or lie inside a frozen model. */
function frozenLayers(node: unknown, inherited: boolean, names: string[]): string[] {
  if (typeof node !== 'object' || node === null) return names;
  const frozen = inherited || ('trainable' in node && node.trainable === false);
  if (frozen && 'name' in node && typeof node.name === 'string') names.push(node.name);
  for (const child of Object.values(node)) frozenLayers(child, frozen, names);
  return names;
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
  const frozen = frozenLayers(topology, false, []);
  const isTrainable = (name: string): boolean => !frozen.some((layer) => `/${name}`.includes(`/${layer}/`));
  // A graph lists each weight by its whole name.
  const marks = (name: string): boolean =>
    topology.class_name === SERIALIZED_GRAPH ? !frozen.includes(name) : isTrainable(name);
  return { topology, weights: weights.map((tensor) => ({ ...tensor, trainable: marks(tensor.name) })) };
}
