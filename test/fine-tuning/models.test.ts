import * as tf from '@tensorflow/tfjs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { type FineTuneOptions, fineTune } from '../../server/run/fine-tuning/fine-tune.js';
import { mergeAdapters } from '../../server/run/fine-tuning/lora.js';
import { matchesPattern } from '../../server/run/fine-tuning/patterns.js';
import { createNetwork } from '../../shared/engines/select.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition, withWeights } from '../../shared/model/definition.js';
import { createGraph } from '../../shared/model/graph/graph.js';
import type { GraphNode } from '../../shared/model/graph/operations.js';
import { serializeGraph } from '../../shared/model/graph/serialize.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { GRAPH_CASES, GraphBuilder } from '../engine/graphs.js';
import { definitionOf, normals, relativeError, sineSlope } from '../engine/support.js';
import { logitsOf, trainedNames } from './support.js';

function tune(model: ModelDefinition, { classes, ...options }: Partial<FineTuneOptions> & { classes?: number }) {
  const headFor = () => (classes ? ({ outputSize: classes, finalActivation: 'softmax' } as const) : undefined);
  return fineTune(model, { inputShape: [1], seed: 0, headFor, ...options });
}

/** As a file gives it: TensorFlow.js's suffixes are gone, and the topology says what is trained. */
function layersModel(...layers: tf.layers.Layer[]) {
  const model = tf.sequential({ layers });
  const { topology, weights } = definitionOf(model);
  return markTrainable(
    topology,
    weights.map((tensor, i) => ({ ...tensor, name: model.weights[i].originalName })),
  );
}

const dense = (name: string, units: number, options = {}) => tf.layers.dense({ name, units, ...options });

/** Weights in PyTorch's layouts, and images channels-first: a convolution, a joint projection, and a head. */
function torchLike(shape = [3, 4, 5]) {
  const g = new GraphBuilder();
  const input = g.op('input', { shape });
  const image = g.op('transpose', { order: [1, 2, 0] }, input);
  const { window } = new GraphBuilder().convolution(image, 6).operation as never;
  const kernel = g.op('transpose', { order: [2, 3, 1, 0] }, g.weight([6, 3, 3, 3]));
  const features = g.smooth('tanh', g.op('convolution', { window, groups: 1 }, image, kernel));
  const joint = g.weight([16, 6]);
  const [q, k] = [0, 8].map((start) => {
    const part = g.op('slice', { axis: 0, start, length: 8, step: 1 }, joint);
    return g.op('dense', {}, features, g.op('transpose', { order: [1, 0] }, part));
  });
  const pooled = g.op('sum', { axis: 0 }, g.op('sum', { axis: 1 }, g.op('multiply', {}, q, k)));
  const head = g.op('dense', {}, pooled, g.op('transpose', { order: [1, 0] }, g.weight([7, 8])));
  const logits = g.op('add', {}, g.op('reshape', { shape: [7] }, head), g.weight([7]));
  const { specs, tensors } = g as never;
  const topology = serializeGraph(createGraph(input, { logits, finalActivation: 'linear' }, specs));
  return { topology, weights: tensors } as ModelDefinition;
}

describe('train', () => {
  const withBatchNorm = (trainable: boolean) =>
    layersModel(
      dense('block1', 4, { inputShape: [3], trainable }),
      tf.layers.batchNormalization({ name: 'block1_bn', trainable }),
      dense('top', 2),
    );

  test('a pattern matches as the regular expression that it stands for', () => {
    const text = (letters: string) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 7 });
    fc.assert(
      fc.property(text('ab.*'), text('ab./'), (pattern, name) => {
        const expression = new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}($|[./])`);
        expect(matchesPattern(pattern, name)).toBe(expression.test(name));
      }),
      { seed: 1, numRuns: 3000 },
    );
  });

  test.each([
    ['block1.*', 'Did you mean "block1*"?'],
    ['bn', 'Did you mean "*bn*"?'],
    ['blok1', 'Did you mean "block1"?'],
    ['classifier', 'Choose from "block1", "block1_bn", "top".'],
  ])('%s matches nothing, and gets a suggestion', async (pattern, advice) => {
    await expect(tune(withBatchNorm(true), { train: ['top', pattern] })).rejects.toThrow(
      `"${pattern}" in "model.train" matches no weight of the model. ${advice}`,
    );
  });

  test('running statistics are trained only where the file has them so, and only together', async () => {
    const affine = ['block1_bn/gamma', 'block1_bn/beta'];
    const chosen = async (trainable: boolean, ...train: string[]) =>
      trainedNames(await tune(withBatchNorm(trainable), { train }));
    expect(await chosen(false, '*bn')).toEqual(affine);
    expect(await chosen(true, '*bn')).toEqual([...affine, 'block1_bn/moving_mean', 'block1_bn/moving_variance']);
    expect(await chosen(true, '*gamma', '*mean')).toEqual(['block1_bn/gamma']);
    await expect(chosen(false, '*mean')).rejects.toThrow('matches only values that are not trained');
    const { definition } = GRAPH_CASES.find(({ name }) => name === 'frozen statistics');
    expect(trainedNames(await tune(definition, { train: ['*'] }))).toEqual(trainedNames(definition));
  });

  test.each(['wasm', 'tfjs'] as const)('the %s engine trains a layer that the file froze', async (engine) => {
    const base = tf.sequential({
      name: 'base',
      layers: [dense('first', 4, { inputShape: [3], activation: 'tanh' }), dense('second', 4, { activation: 'tanh' })],
    });
    const open = layersModel(base, dense('top', 2));
    base.trainable = false;
    const frozen = markTrainable(layersModel(base, dense('top', 2)).topology, open.weights);
    const gradientOf = async (model: ModelDefinition) => {
      const network = await createNetwork(model, { engine, ...(engine === 'tfjs' && { backend: 'cpu' }) });
      const gradient = flatWeights(model);
      await network.gradient(flatWeights(model), { inputs: normals(6, 'rows') }, sineSlope, gradient);
      network.dispose();
      return gradient;
    };
    const tuned = await tune(frozen, { train: ['second'] });
    expect(trainedNames(tuned)).toEqual(['second/kernel', 'second/bias']);
    expect(relativeError(await gradientOf(tuned), (await gradientOf(open)).slice(16, 36))).toBeLessThan(1e-5);
  });
});

describe('a new head', () => {
  test('keeps its names and layout, follows the seed, and is trained', async () => {
    const notes = [];
    const tuned = await tune(torchLike(), { classes: 3, train: ['w1'], onNote: (note) => notes.push(note) });
    expect(trainedNames(tuned)).toEqual(['w1', 'w2', 'w3']);
    expect(tuned.weights.map(({ shape }) => shape)).toEqual([[6, 3, 3, 3], [16, 6], [3, 8], [3]]);
    expect(await logitsOf(tuned, normals(120, 'rows'))).toHaveLength(6);
    expect(notes[0]).toBe(
      'The model has 7 outputs and the task needs 3, so its head ("w2", "w3") starts from new weights and is trained.',
    );
    const kernel = async (seed: number) => (await tune(torchLike(), { classes: 3, seed })).weights[2].values;
    expect(await kernel(0)).toEqual(tuned.weights[2].values);
    expect(await kernel(1)).not.toEqual(tuned.weights[2].values);
  });

  test('may be a 1x1 convolution, and stock TensorFlow.js still builds the model', async () => {
    const model = layersModel(
      tf.layers.conv2d({ name: 'body', filters: 4, kernelSize: 3, inputShape: [3, 3, 2] }),
      tf.layers.conv2d({ name: 'head', filters: 1, kernelSize: 1, trainable: false }),
      tf.layers.reshape({ targetShape: [1] }),
      tf.layers.activation({ activation: 'sigmoid' }),
    );
    const tuned = await tune(model, { classes: 5 });
    expect(trainedNames(tuned)).toEqual(['body/kernel', 'body/bias', 'head/kernel', 'head/bias']);
    expect((await loadGraph(tuned.topology)).finalActivation).toBe('softmax');
    const built = await tf.models.modelFromJSON({ modelTopology: tuned.topology } as never);
    expect(built.outputs[0].shape).toEqual([null, 5]);
    expect(await logitsOf(tuned, normals(18, 'rows'))).toHaveLength(5);
  });

  test('is found behind a log-softmax, and is neither a tied embedding nor a layer of features', async () => {
    const build = (last: (g: GraphBuilder, features: GraphNode, table: GraphNode) => GraphNode) => {
      const g = new GraphBuilder();
      const [input, table] = [g.op('input', { shape: [1] }), g.weight([7, 4])];
      const logits = last(g, g.op('embedding', {}, input, table), table);
      const { specs, tensors } = g as never;
      const topology = serializeGraph(createGraph(input, { logits, finalActivation: 'linear' }, specs));
      return { topology, weights: tensors };
    };
    const classifier = build((g, x) => g.op('logSoftmax', {}, g.dense(x, 7)));
    expect(await logitsOf(await tune(classifier, { classes: 3 }), Float32Array.of(6))).toHaveLength(3);
    for (const model of [
      build((g, x, table) => g.op('dense', {}, x, g.op('transpose', { order: [1, 0] }, table))),
      build((g, x) => g.hidden(x)),
      build((g, x) => g.op('rectifier', { leak: 0, cap: Infinity }, g.dense(x, 7))),
    ]) {
      const notes = [];
      expect(await tune(model, { classes: 3, onNote: (note) => notes.push(note) })).toBe(model);
      expect(notes).toEqual([expect.stringContaining('cannot get a new head')]);
    }
  });

  test('is not made where the outputs are not one layer’s', async () => {
    const model = layersModel(dense('steps', 2, { inputShape: [3, 4] }), tf.layers.flatten());
    expect(await tune(model, { classes: 4 })).toBe(model);
  });
});

test.each([[[3, 4, 5]], [[3, 3, 3]]])('a model that takes %j channels-first gets channels-last rows', async (shape) => {
  const [channels, height, width] = shape;
  const model = torchLike(shape);
  const planes = normals(sizeOf(shape), 'image');
  const pixels = planes.map((_, i) => planes[(i % channels) * height * width + Math.floor(i / channels)]);
  const inputShape = [height, width, channels];
  const tuned = await tune(model, { inputShape });
  expect(await logitsOf(tuned, pixels)).toEqual(await logitsOf(model, planes));
  // A warm start must not turn the image again, and a table fills the input as it is.
  expect(await tune(tuned, { inputShape })).toBe(tuned);
  expect(await tune(model, { inputShape: [sizeOf(shape)] })).toBe(model);
});

describe('LoRA', () => {
  const keras = () =>
    layersModel(
      tf.layers.conv1d({ name: 'conv', filters: 9, kernelSize: 2, inputShape: [4, 5], activation: 'tanh' }),
      tf.layers.flatten(),
      dense('top', 6),
    );

  test.each([
    ['PyTorch', torchLike, 60, ['w0', 'w1', 'w2']],
    ['Keras', keras, 20, ['conv/kernel', 'top/kernel']],
  ])('starts as the %s model does, and merges into it', async (_, make, size, kernels) => {
    const model = make();
    const inputs = normals(2 * size, 'rows');
    const adapted = await tune(model, { lora: { rank: 2, alpha: 3 } });
    expect(trainedNames(adapted)).toEqual(kernels.flatMap((name) => [`${name}.lora_A`, `${name}.lora_B`]));
    expect(await logitsOf(adapted, inputs)).toEqual(await logitsOf(model, inputs));
    const { nodes } = await loadGraph(adapted.topology);
    expect(nodes.filter(({ batched, operation }) => !batched && /add|matmul|dense/.test(operation.kind))).toEqual([]);

    const trained = withWeights(
      adapted,
      normals(flatWeights(adapted).length, 'w').map((value) => value / 4),
    );
    const merged = mergeAdapters(trained);
    expect(merged.topology).toEqual(model.topology);
    expect(merged.weights.map(({ name, shape }) => [name, shape])).toEqual(
      model.weights.map(({ name, shape }) => [name, shape]),
    );
    const expected = await logitsOf(trained, inputs);
    expect(relativeError(await logitsOf(model, inputs), expected)).toBeGreaterThan(0.05);
    expect(relativeError(await logitsOf(merged, inputs), expected)).toBeLessThan(1e-5);
  });

  test('goes beside a new head and "train"', async () => {
    const tuned = await tune(torchLike(), { classes: 2, train: ['w0'], lora: { rank: 1 } });
    expect(trainedNames(tuned)).toEqual(['w0', 'w2', 'w3', 'w1.lora_A', 'w1.lora_B']);
  });

  test('refuses a weight that has another use, and a rank that saves nothing', async () => {
    const { definition } = GRAPH_CASES.find(({ name }) => name === 'computed weights');
    await expect(tune(definition, { lora: { rank: 1, weights: ['w0'] } })).rejects.toThrow(
      '"w0" in "model.lora.weights" matches no kernel that can have an adapter.',
    );
    await expect(tune(keras(), { lora: { rank: 64 } })).rejects.toThrow('Lower the rank');
  });
});
