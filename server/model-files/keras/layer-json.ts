import { SteelyardError } from '../../../shared/errors.js';
import { isRecord } from '../../../shared/guards.js';

export type Options = Record<string, unknown>;

/** A layer or a model in a topology. The reader changes its own copy in place. */
export interface LayerJson extends Options {
  class_name: string;
  config: Options;
}

export function isLayer(value: unknown): value is LayerJson {
  return isRecord(value) && typeof value.class_name === 'string' && isRecord(value.config);
}

export function isModel({ class_name }: LayerJson): boolean {
  return ['Sequential', 'Functional', 'Model'].includes(class_name);
}

export function damaged(what: string): SteelyardError {
  return new SteelyardError(`The Keras model is damaged: ${what} cannot be read.`);
}

export function layersOf(model: LayerJson): LayerJson[] {
  const { layers } = model.config;
  // Early versions of Keras 2 wrote a nested model's layers in place of its config. Those need no rewriting.
  const current = Array.isArray(layers) && layers.filter((layer) => !Array.isArray(Object(layer).config));
  if (Array.isArray(current) && current.every(isLayer)) return current;
  throw damaged('its list of layers');
}

/** A layer and every layer in it. */
export function allLayers(layer: LayerJson): LayerJson[] {
  const inner = isModel(layer) ? layersOf(layer) : [layer.config.layer, layer.config.backward_layer].filter(isLayer);
  return [layer, ...inner.flatMap(allLayers)];
}
