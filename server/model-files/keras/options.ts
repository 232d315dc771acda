// Rewrites the options that Keras spells otherwise than TensorFlow.js does.
import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '../../../shared/guards.js';
import { isLayer, type LayerJson, type Options } from './layer-json.js';

const INITIALIZERS: ReadonlyMap<unknown, string> = new Map([
  ['LecunNormal', 'LeCunNormal'],
  ['LecunUniform', 'LeCunUniform'],
  ['OrthogonalInitializer', 'Orthogonal'],
  ['IdentityInitializer', 'Identity'],
]);

/** Steelyard computes in float32 whatever the policy. A quantized policy stays, to be refused. */
function dtypeOf(policy: unknown): unknown {
  const name = isLayer(policy) ? policy.config.name : policy;
  if (typeof name !== 'string') return policy;
  if (/^((mixed_)?b?float\d+|bool)$/.test(name)) return 'float32';
  return /^u?int\d+$/.test(name) ? 'int32' : name;
}

function activationOf(given: unknown, isKeras3: boolean): unknown {
  const name = isRecord(given) && given.class_name === 'function' ? given.config : given;
  if (name === 'silu') return 'swish';
  return name === 'hard_sigmoid' && isKeras3 ? 'hard_sigmoid_v3' : name;
}

function regularizerOf(given: unknown): unknown {
  if (!isLayer(given) || !['L1', 'L2'].includes(given.class_name)) return given;
  return { class_name: 'L1L2', config: { l1: 0, l2: 0, ...given.config } };
}

function initializerOf(given: unknown): unknown {
  if (!isLayer(given)) return given;
  const config =
    given.config.distribution === 'untruncated_normal' ? { ...given.config, distribution: 'normal' } : given.config;
  return { ...given, class_name: INITIALIZERS.get(given.class_name) ?? given.class_name, config };
}

function rename(config: Options, from: string, to: string): void {
  if (!(from in config)) return;
  config[to] = config[from];
  delete config[from];
}

/** Keras 3 writes both directions, each under its own name. TensorFlow.js makes them from one layer. */
function joinDirections({ config }: LayerJson): void {
  const { layer, backward_layer: backward } = config;
  if (!isLayer(layer) || !isLayer(backward) || layer.class_name !== backward.class_name) return;
  const essence = ({ name, go_backwards, dtype, ...rest }: Options): unknown[] =>
    Object.entries(rest)
      .filter(([key]) => !key.endsWith('_initializer'))
      .map(([key, value]) => [key, isLayer(value) ? value.config : value]);
  if (!isDeepStrictEqual(essence(layer.config), essence(backward.config))) return;
  delete config.backward_layer;
  layer.config.name = String(layer.config.name).replace(/^forward_/, '');
  // It follows from return_sequences here, and TensorFlow.js does not know it.
  delete layer.config.zero_output_for_mask;
}

export function normalizeOptions(layer: LayerJson, isKeras3: boolean): void {
  const { config, class_name: className } = layer;
  for (const [key, value] of Object.entries(config)) {
    if (key === 'dtype') config[key] = dtypeOf(value);
    else if (key.endsWith('activation')) config[key] = activationOf(value, isKeras3);
    else if (key.endsWith('_regularizer')) config[key] = regularizerOf(value);
    else if (key.endsWith('_initializer')) config[key] = initializerOf(value);
  }
  rename(config, 'batch_shape', 'batch_input_shape');
  if (className === 'BatchNormalization' && Array.isArray(config.axis) && config.axis.length === 1)
    [config.axis] = config.axis;
  // Keras 2 writes this for a kernel that the layer does not have, and TensorFlow.js refuses it.
  if (className.startsWith('SeparableConv')) delete config.kernel_initializer;
  if (className === 'LeakyReLU') rename(config, 'negative_slope', 'alpha');
  if (className === 'Bidirectional') joinDirections(layer);
  // TensorFlow.js would ignore a ReLU's slope.
  if (className === 'ReLU' && config.negative_slope && !config.threshold && (config.max_value ?? null) === null) {
    const { negative_slope: alpha, threshold, max_value, ...rest } = config;
    Object.assign(layer, { class_name: 'LeakyReLU', config: { ...rest, alpha } });
  }
  if (isKeras3 && isLayer(config.layer) && config.layer.config.trainable === false) config.trainable = false;
}
