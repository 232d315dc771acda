// Changes to a layers topology that keep it one, so that stock TensorFlow.js still opens the model.
import { isRecord } from '../../../shared/guards.js';
import type { ModelDefinition } from '../../../shared/model/definition.js';

type Topology = ModelDefinition['topology'];
export type LayerOptions = Record<string, unknown>;

/** A copy of the topology in which `edit` has seen each layer's options: a model's first, and then its layers'. */
export function editLayers(topology: Topology, edit: (options: LayerOptions) => void): Topology {
  const copy = structuredClone(topology);
  const visit = (layer: unknown): void => {
    if (!isRecord(layer)) return;
    if (isRecord(layer.config)) edit(layer.config);
    for (const child of childrenOf(layer.config)) visit(child);
  };
  visit(copy.model_config ?? copy);
  return copy;
}

/** The layers of a model or of a wrapper such as Bidirectional. Old Sequential models are a bare list. */
function childrenOf(options: unknown): Record<string, unknown>[] {
  const children = isRecord(options) ? [options.layers, options.layer, options.backward_layer].flat() : options;
  return Array.isArray(children) ? children.filter(isRecord) : [];
}

/** TensorFlow.js takes no derivative in a frozen layer, so each layer that holds one of these weights is unfrozen. */
export function unfreezeLayers(topology: Topology, weightNames: readonly string[]): Topology {
  const scopes = new Set(weightNames.flatMap((name) => name.split('/').slice(0, -1)));
  const isTrained = (options: unknown): boolean =>
    isRecord(options) &&
    (scopes.has(String(options.name)) || childrenOf(options).some(({ config }) => isTrained(config)));
  return editLayers(topology, (options) => {
    if (options.trainable !== false || !isTrained(options)) return;
    options.trainable = true;
    if (!Array.isArray(options.layers)) return;
    for (const { config } of childrenOf(options)) if (isRecord(config)) config.trainable = false;
  });
}
