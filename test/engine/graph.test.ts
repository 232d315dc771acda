import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { initialWeights } from '../../shared/model/initializers.js';
import { parseGraph } from '../../shared/model/parse-graph.js';
import { type Preset, presetModel } from '../../shared/model/presets.js';
import { UnsupportedLayerError } from '../../shared/model/unsupported.js';
import { Architect } from './architectures.js';
import { definitionOf, normals, relativeError } from './support.js';

function describeModel(topology: Record<string, unknown>) {
  const { nodes, finalActivation } = parseGraph(topology);
  return { inputShape: [...nodes[0].shape], outputSize: sizeOf(nodes[nodes.length - 1].shape), finalActivation };
}

function oneLayer(className: string, config: object, shape = [4, 4, 2]) {
  const layer = { class_name: className, config: { name: 'odd', batch_input_shape: [null, ...shape], ...config } };
  return { class_name: 'Sequential', config: { layers: [layer] } };
}

function openInTfjs({ topology, weights }: ModelDefinition): Promise<tf.LayersModel> {
  const weightSpecs = weights.map(({ name, shape }) => ({ name, shape: [...shape], dtype: 'float32' as const }));
  const weightData = weights.map(({ values }) => values.buffer as ArrayBuffer);
  return tf.loadLayersModel(tf.io.fromMemory({ modelTopology: structuredClone(topology), weightSpecs, weightData }));
}

async function outputsOf(definition: ModelDefinition, inputs: Float32Array): Promise<Float32Array> {
  return (await createWasmNetwork(definition)).outputs(flatWeights(definition), { inputs });
}

describe('presets', () => {
  test.each<[Preset, number[]]>([
    [{ name: 'linear' }, [5]],
    [{ name: 'linear' }, [3, 3, 2]],
    [{ name: 'mlp', hidden: [7, 4], activation: 'tanh' }, [4, 4, 1]],
    [{ name: 'mlp', hidden: [7], activation: 'leakyRelu' }, [5]],
    [{ name: 'lenet5' }, [14, 14, 1]],
    [{ name: 'lenet5' }, [13, 17, 3]],
    [{ name: 'lenet5' }, [12, 12]],
    [{ name: 'lenet5' }, [64]],
  ])('%j on %j opens in TensorFlow.js and predicts the same', async (preset, inputShape) => {
    const shape = { inputShape, outputSize: 3, finalActivation: 'softmax' as const };
    const definition = presetModel(preset, shape, 5);
    const inputs = normals(tf.util.sizeFromShape(inputShape));
    const expected = (await openInTfjs(definition)).predict(tf.tensor(inputs, [1, ...inputShape])) as tf.Tensor;
    expect(describeModel(definition.topology)).toEqual(shape);
    expect(relativeError(tf.softmax(await outputsOf(definition, inputs)).dataSync(), expected.dataSync())).toBeLessThan(
      1e-5,
    );
  });

  test('lenet5 has the classic size, follows its seed and refuses tables', () => {
    const make = (inputShape, seed) =>
      flatWeights(presetModel({ name: 'lenet5' }, { inputShape, outputSize: 10, finalActivation: 'softmax' }, seed));
    expect(make([28, 28, 1], 0)).toHaveLength(61_706);
    expect(relativeError(make([784], 0), make([28, 28, 1], 0))).toBe(0);
    expect(relativeError(make([784], 0), make([784], 1))).toBeGreaterThan(0.5);
    for (const inputShape of [[30], [9], [8, 8, 8, 1]]) expect(() => make(inputShape, 0)).toThrow('needs images');
  });
});

test.each([
  ['Dense', { units: 2, activity_regularizer: { class_name: 'L1L2', config: { l2: 0.1 } } }, 'activity_regularizer'],
  ['Dense', { units: 2, kernel_regularizer: { class_name: 'Mine', config: {} } }, 'kernel_regularizer'],
  ['Dense', { units: 2, biasConstraint: 'nonNeg' }, 'bias_constraint'],
  ['Dense', { units: 2, activation: 'sparsemax' }, 'sparsemax'],
  ['Dense', { units: 2, dtype: 'float16' }, 'float16'],
  ['Dense', { units: 2, future_option: 1 }, 'future_option'],
  ['Conv2D', { filters: 2, kernel_size: 1, data_format: 'channels_first' }, 'channels_first'],
  ['DepthwiseConv2D', { kernel_size: 1, groups: 2 }, 'groups'],
  ['Conv2D', { filters: 2, kernel_size: 1, padding: 'causal' }, 'causal'],
  ['Embedding', { input_dim: 3, output_dim: 2, lora_rank: 2 }, 'lora_rank'],
  ['Dropout', { rate: 0.5, noise_shape: [1, 1, 1, 2] }, 'noise_shape'],
  ['ReLU', { threshold: 0.1 }, 'threshold'],
  ['Softmax', { axis: 1 }, 'axis'],
  ['LayerNormalization', { axis: [1] }, 'axes'],
  ['BatchNormalization', { renorm: true }, 'renorm'],
  ['UpSampling2D', {}, 'UpSampling2D'],
])('%s with %j is left to another engine', async (className, config, cause) => {
  const error = await createWasmNetwork({ topology: oneLayer(className, config), weights: [] }).catch(
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(UnsupportedLayerError);
  expect(error.message).toMatch(new RegExp(`"odd".*${cause}`));
});

test('a layer that a nested model shares with its parent is left to another engine', async () => {
  const shared = tf.layers.dense({ units: 2, inputShape: [2] });
  const input = tf.input({ shape: [2] });
  const outputs = shared.apply(tf.sequential({ layers: [shared] }).apply(input)) as tf.SymbolicTensor;
  const { topology, weights } = definitionOf(tf.model({ inputs: input, outputs }));
  await expect(createWasmNetwork({ topology, weights: weights.slice(0, 2) })).rejects.toThrow(UnsupportedLayerError);
});

test('a mistyped size is refused before anything is allocated', () => {
  expect(() => initialWeights(oneLayer('Dense', { units: 1e9 }), 1)).toThrow('3000000000 weights');
  expect(() => describeModel(oneLayer('Flatten', {}, [1e5, 1e5]))).toThrow('values for each row');
});

test('a final softmax or sigmoid is taken off, in whichever form it comes', async () => {
  const inputs = normals(6);
  const dense = (activation?) => tf.layers.dense({ units: 2, inputShape: [3], kernelInitializer: 'ones', activation });
  const logits = await outputsOf(definitionOf(tf.sequential({ layers: [dense()] })), inputs);
  for (const [finalActivation, layers] of [
    ['softmax', [dense('softmax')]],
    ['softmax', [dense(), tf.layers.softmax()]],
    ['sigmoid', [dense(), tf.layers.activation({ activation: 'sigmoid' }), tf.layers.reshape({ targetShape: [-1] })]],
  ] as const) {
    const definition = definitionOf(tf.sequential({ layers: [...layers] }));
    expect(describeModel(definition.topology).finalActivation).toBe(finalActivation);
    expect(await outputsOf(definition, inputs)).toEqual(logits);
  }
});

describe('weights are found by name', () => {
  const shape = { inputShape: [3], outputSize: 3, finalActivation: 'linear' as const };
  const { topology, weights } = presetModel({ name: 'mlp', hidden: [3], activation: 'tanh' }, shape, 1);
  const inputs = normals(6);

  test.each([
    (name) => `${name}_2`,
    (name) => `${name}:0`,
    (name) => `sequential/${name}`,
    (name) => name.replace('/', '_1/'),
  ])('under the spelling %#, in any order, frozen or not, inside a Keras wrapper', async (rename) => {
    const renamed = weights.map((tensor, i) => ({ ...tensor, name: rename(tensor.name), trainable: i > 0 })).reverse();
    const actual = await outputsOf({ topology: { model_config: topology }, weights: renamed }, inputs);
    expect(actual).toEqual(await outputsOf({ topology, weights }, inputs));
  });

  test('or else the fault is named', async () => {
    const open = (list) => createWasmNetwork({ topology, weights: list });
    await expect(open(weights.slice(1))).rejects.toThrow('lacks the weight "hidden_1/kernel"');
    await expect(open([...weights, { ...weights[0], name: 'stray/kernel' }])).rejects.toThrow('none of its layers');
    await expect(open(weights.with(0, { ...weights[0], shape: [9] }))).rejects.toThrow('needs shape [3,3]');
  });
});

test.each([
  'zeros',
  'ones',
  'glorotNormal',
  'glorotUniform',
  'heNormal',
  'heUniform',
  'leCunNormal',
  'leCunUniform',
  'randomNormal',
  'randomUniform',
  'truncatedNormal',
  'orthogonal',
  'identity',
  'constant',
])('the initializer %s has the moments that TensorFlow.js gives it', (name) => {
  const kernelInitializer = tf.initializers[name]({ seed: 1, value: 0.3 });
  const [inputs, units] = name === 'identity' ? [9, 9] : name === 'orthogonal' ? [30, 12] : [120, 50];
  const { topology, weights } = definitionOf(
    tf.sequential({ layers: [tf.layers.dense({ units, kernelInitializer, inputShape: [inputs] })] }),
  );
  const moments = (values) => [
    values.reduce((sum, value) => sum + value, 0) / values.length,
    Math.hypot(...values) / Math.sqrt(values.length),
  ];
  const [actual, expected] = [initialWeights(topology, 1)[0].values, weights[0].values].map(moments);
  expect(Math.abs(actual[0] - expected[0])).toBeLessThanOrEqual(0.2 * expected[1]);
  expect(Math.abs(actual[1] - expected[1])).toBeLessThanOrEqual(0.04 * expected[1]);
});

test('a damaged topology is either read or refused with a clear error', () => {
  const topologies = Array.from({ length: 12 }, (_, seed) => definitionOf(new Architect(seed).draw().model).topology);
  const places = (parent) =>
    Object.entries(parent).flatMap(([key, value]) => [
      [parent, key],
      ...(value && typeof value === 'object' ? places(value) : []),
    ]);
  const junk = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }),
    fc.constantFrom(undefined, 0, -1, 1, 2, [], [[]], 'Sequential', 'InputLayer'),
  );
  const property = fc.property(fc.constantFrom(...topologies), fc.noBias(fc.nat()), junk, (original, where, value) => {
    const topology = structuredClone(original);
    const all = places(topology);
    const [parent, key] = all[where % all.length];
    parent[key] = value;
    try {
      expect(describeModel(topology).outputSize).toBeGreaterThan(0);
    } catch (error) {
      expect(error).toBeInstanceOf(SteelyardError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
