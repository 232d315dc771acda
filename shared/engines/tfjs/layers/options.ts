import * as tf from '@tensorflow/tfjs';
import { SteelyardError } from '../../../errors.js';
import { isRecord } from '../../../guards.js';
import { snakeCase } from '../../../model/layers/config.js';
import { quoted } from '../../../text.js';
import type { TfLayer } from './pass.js';

/** A user's own layer answers for its own options. */
const BUILT_IN: ReadonlySet<string> = new Set(Object.keys(tf.layers).map((name) => name.toLowerCase()));

/** Options that a layer need not report: its input's shape, its first weights, and hints on speed and precision. */
const INERT =
  /^(name|trainable|seed|stateful|(input_)?dtype|autocast|batch_(input_shape|shape|size)|input_(shape|dim|length)|.*_initializer|implementation|unroll|fused|use_cudnn|synchronized|renorm_momentum)$/;

/** The value at which an option changes nothing, so that TensorFlow.js may ignore it. */
const NEUTRAL: ReadonlyMap<string, unknown> = new Map<string, unknown>([
  ['ReLU.negative_slope', 0],
  ['ReLU.threshold', 0],
  ['groups', 1],
  ['dilation_rate', 1],
  ['data_format', 'channels_last'],
  ...'keepdims sparse ragged optional renorm rms_scaling reset_after time_major zero_output_for_mask'
    .split(' ')
    .map((key): [string, unknown] => [key, false]),
]);

/** Options that a layer reports back, and yet does not apply. */
function isOnlyReported(className: string, key: string, value: unknown): boolean {
  if (key === 'dilation_rate') return className === 'DepthwiseConv2D';
  return key === 'activity_regularizer' || (key === 'padding' && value === 'causal') || (key === 'rate' && value === 1);
}

function optionsOf(config: unknown): Map<string, unknown> {
  const entries = Object.entries(Object(config)).filter(([, value]) => value !== null && value !== undefined);
  return new Map(entries.map(([key, value]) => [snakeCase(key), value]));
}

function refuse(layer: TfLayer, key: string, value: unknown): never {
  const shown = [value].flat().some(isRecord) ? '' : ` set to ${quoted(String(value))}`;
  throw new SteelyardError(
    `The tfjs engine cannot run layer ${quoted(layer.name)}: it has ${quoted(key)}${shown}, which TensorFlow.js ` +
      'does not apply. Remove the option, or use another layer.',
  );
}

function checkLayer(given: ReadonlyMap<string, unknown>, layer: TfLayer): void {
  const className = layer.getClassName();
  // LayerNormalization applies its regularizers without reporting them.
  const regularizers = Object.entries(layer).filter(([key]) => key.endsWith('Regularizer'));
  const reported = optionsOf({ ...Object.fromEntries(regularizers), ...layer.getConfig() });
  for (const [key, value] of given) {
    const neutral = NEUTRAL.get(`${className}.${key}`) ?? NEUTRAL.get(key);
    const isNeutral = [value].flat().every((part) => (typeof part === 'string' ? snakeCase(part) : part) === neutral);
    if (INERT.test(key) || isNeutral) continue;
    const kept = reported.get(key);
    const wasChanged = typeof kept !== 'object' && typeof value === 'number' && kept !== value;
    if (kept === undefined || wasChanged || isOnlyReported(className, key, value)) refuse(layer, key, value);
  }
}

/** The engine calls a layer with its inputs alone, so it refuses call arguments such as `training`. */
function checkCalls(nodes: unknown, layer: TfLayer): void {
  for (const callArguments of [nodes].flat(3).filter(isRecord)) {
    for (const [key, value] of optionsOf(callArguments)) refuse(layer, key, value);
  }
}

/**
 * TensorFlow.js ignores the options that it does not know. This refuses them, by comparing each layer of a topology
 * with the configuration that the built layer reports.
 */
export function refuseIgnoredOptions(source: unknown, layer: TfLayer): void {
  const spec = optionsOf(Object(source).model_config ?? source);
  const config = spec.get('config');
  const given = optionsOf(Array.isArray(config) ? { layers: config } : config);
  checkCalls(spec.get('inbound_nodes'), layer);
  if (!(layer instanceof tf.LayersModel)) {
    if (!BUILT_IN.has(layer.getClassName().toLowerCase())) return;
    checkLayer(given, layer);
  }
  for (const key of ['layers', 'layer', 'cells', 'cell']) {
    const built: TfLayer[] = [Reflect.get(layer, key)].flat();
    // A functional model sorts its layers by depth.
    const isSorted = key === 'layers' && !(layer instanceof tf.Sequential);
    for (const [index, child] of [given.get(key) ?? []].flat().entries()) {
      const match = isSorted ? built.find(({ name }) => name === Object(child).config?.name) : built[index];
      if (match) refuseIgnoredOptions(child, match);
    }
  }
}
