import { SteelyardError } from '../../../shared/errors.js';
import { isRecord } from '../../../shared/guards.js';
import { quoted } from '../../../shared/text.js';
import { normalizeCalls } from './calls.js';
import { allLayers, isLayer, isModel, type LayerJson, type Options } from './layer-json.js';
import { normalizeOptions } from './options.js';
import { nameWeights, type StoredWeight } from './weight-names.js';

export interface KerasModel {
  readonly topology: Options;
  readonly weights: readonly StoredWeight[];
}

const MAX_DEPTH = 200;

/** A copy in which Python's tuples and arrays are lists. */
function withLists(value: unknown, depth = 0): unknown {
  if (depth > MAX_DEPTH) throw new SteelyardError('The Keras model is damaged: its values are nested too deeply.');
  if (Array.isArray(value)) return value.map((part) => withLists(part, depth + 1));
  if (!isRecord(value)) return value;
  if (['__tuple__', '__numpy__', '__tensor__'].includes(value.class_name as string)) {
    return withLists(value.items ?? Object(value.config).value, depth + 1);
  }
  // Such a key would make `String` throw, and Keras writes none.
  const entries = Object.entries(value).filter(([key]) => key !== 'toString');
  return Object.fromEntries(entries.map(([key, part]) => [key, withLists(part, depth + 1)]));
}

/** A user's class may have the name of a built-in one, and must not be taken for it. */
function markCustomClass(layer: LayerJson): void {
  const { module, registered_name: registered } = layer;
  const isBuiltIn = typeof module === 'string' && /^(tf_)?keras(\.|$)/.test(module);
  if (!isBuiltIn && typeof registered === 'string' && registered.includes('>')) layer.class_name = registered;
}

/**
 * Rewrites a topology that Keras wrote, and its weights, to the layers format of TensorFlow.js. Anything else comes
 * back as it is.
 */
export function normalizeKerasModel(source: Options, weights: readonly StoredWeight[]): KerasModel {
  // The `to_json` of Keras 3 gives no version.
  const version = source.keras_version ?? ('module' in source ? '3' : undefined);
  if (typeof version !== 'string' || !/^\d/.test(version)) return { topology: source, weights };
  const isKeras3 = !/^[12]\./.test(version);
  const topology: Options = { ...(withLists(source) as Options), keras_version: version };
  const root = topology.model_config ?? topology;
  if (!isLayer(root) && !isKeras3) return { topology: source, weights };
  if (!isLayer(root)) throw new SteelyardError('The Keras model is damaged: its config cannot be read.');
  if (!isModel(root)) {
    throw new SteelyardError(
      `The Keras model is of the class ${quoted(root.class_name)}, whose Python code is not in the file. ` +
        'Build it as a Sequential or functional model, or export it to ONNX.',
    );
  }
  const layers = allLayers(root);
  const mayHaveMasks = layers.some(({ class_name, config }) => class_name === 'Masking' || config.mask_zero === true);
  for (const layer of layers) if (isKeras3) markCustomClass(layer);
  for (const model of layers.filter(isModel)) normalizeCalls(model, isKeras3, mayHaveMasks);
  for (const layer of layers) {
    normalizeOptions(layer, isKeras3);
    if (isKeras3) for (const key of ['module', 'registered_name', 'build_config', 'compile_config']) delete layer[key];
  }
  return { topology, weights: weights.length > 0 ? nameWeights(root, weights, isKeras3) : [] };
}
