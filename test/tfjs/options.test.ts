import * as tf from '@tensorflow/tfjs';
import { createModel } from 'steelyard';
import { describe, expect, test } from 'vitest';
import { definitionOf } from '../engine/support.js';
import { open, sequential, withoutGraph } from './support.js';

const l = tf.layers;
const name = 'odd';
const window = { name, filters: 2, kernelSize: 2 };
const l2 = { class_name: 'L1L2', config: { l1: 0, l2: 0.1 } };
const dense = () => sequential([3], l.dense({ name, units: 2 }));
const relu = () => sequential([3], l.reLU({ name }));
const conv1d = () => sequential([4, 4], l.conv1d(window));
const conv2d = () => sequential([4, 4, 2], l.conv2d(window));
const lstm = () => sequential([3, 2], l.lstm({ name, units: 2 }));
const layerNorm = () => sequential([3], l.layerNormalization({ name }));

function functional() {
  const inputs = tf.input({ shape: [3] });
  return tf.model({ inputs, outputs: l.reLU({ name }).apply(inputs) as tf.SymbolicTensor });
}

/** The model as a file would have it, with more options on the layer called `odd`. */
async function withOptions(model: tf.LayersModel, options: object) {
  const definition = await definitionOf(model);
  const add = (key, value) => (key === 'config' && value.name === name ? { ...value, ...options } : value);
  return { ...definition, topology: JSON.parse(JSON.stringify(definition.topology), add) };
}

describe.each(['wasm', 'tfjs', 'auto'] as const)('the %s engine', (engine) => {
  test.each<[string, unknown, () => tf.LayersModel]>([
    ['negative_slope', 0.2, () => withoutGraph(relu())],
    ['negative_slope', 0.3, () => withoutGraph(functional())],
    ['negative_slope', 0, () => sequential([3], l.leakyReLU({ name }))],
    ['threshold', 1, () => sequential([3], functional())],
    ['threshold', 2, () => sequential([2, 3], l.timeDistributed({ layer: l.reLU({ name }) }))],
    ['groups', 2, () => withoutGraph(conv2d())],
    ['padding', 'causal', () => withoutGraph(conv1d())],
    ['data_format', 'channels_first', conv1d],
    ['data_format', 'channels_first', () => sequential([4, 4], l.maxPooling1d({ name, poolSize: 2 }))],
    ['dilation_rate', [2, 2], () => withoutGraph(sequential([4, 4, 2], l.depthwiseConv2d({ name, kernelSize: 2 })))],
    ['dilation_rate', [2, 2], () => sequential([4, 4, 2], l.conv2dTranspose(window))],
    ['keepdims', true, () => withoutGraph(sequential([4, 4, 2], l.globalMaxPooling2d({ name })))],
    ['rate', 1, () => sequential([3], l.dropout({ name, rate: 0.5 }))],
    ['renorm', true, () => sequential([3], l.batchNormalization({ name }))],
    ['rms_scaling', true, layerNorm],
    ['gamma_constraint', { class_name: 'NonNeg', config: {} }, layerNorm],
    ['time_major', true, lstm],
    ['activity_regularizer', l2, lstm],
    ['future_option', false, dense],
    ['future_option', 1, () => sequential([3, 2], l.rnn({ cell: l.gruCell({ name, units: 2 }) }))],
  ])('refuses %s set to %j', async (key, value, build) => {
    const model = createModel(await withOptions(build(), { [key]: value }), { engine, onNote: () => undefined });
    // The wasm engine refuses some of these layers whatever their options.
    await expect(model).rejects.toThrow(engine === 'wasm' ? /cannot run layer/ : new RegExp(`"odd".*"${key}"`));
  });
});

test.each<[object, () => tf.LayersModel]>([
  [{ negative_slope: 0, threshold: 0, max_value: 6 }, relu],
  [{ groups: 1, data_format: 'channels_last', dilation_rate: [1] }, conv1d],
  [{ time_major: false, zero_output_for_mask: false, implementation: 2, seed: 1 }, lstm],
  [{ gamma_regularizer: l2, gamma_constraint: null }, layerNorm],
])('the tfjs engine accepts %j', async (options, build) => {
  const { model } = await open(await withOptions(withoutGraph(build()), options));
  expect(model.engine).toBe('tfjs');
});

test('a call argument is refused', async () => {
  const definition = await withOptions(functional(), {});
  definition.topology.config.layers[1].inbound_nodes[0][0][3] = { training: true };
  await expect(open(definition)).rejects.toThrow(/"odd".*"training"/);
});

test('a mask that an average would ignore is refused', async () => {
  const embedding = l.embedding({ inputDim: 4, outputDim: 2, maskZero: true });
  await expect(open(sequential([3], embedding, l.globalAveragePooling1d({ name })))).rejects.toThrow(
    /"odd".*mask_zero/,
  );
});
