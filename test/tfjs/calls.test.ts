import * as tf from '@tensorflow/tfjs';
import { createModel, SteelyardError } from 'steelyard';
import { describe, expect, onTestFinished, test } from 'vitest';
import { definitionOf, normals } from '../engine/support.js';
import { open, sequential, withoutGraph } from './support.js';
import { exactModels, inexactModels, Wave } from './zoo.js';

const batch = { inputs: normals(12, 'inputs'), labels: Float32Array.of(0, 1, 1, 0) };
const small = () => sequential([3], tf.layers.dense({ units: 2, activation: 'tanh' }));

class Brittle extends tf.layers.Layer {
  static className = 'Brittle';

  override call([x]) {
    if (x.shape[0] === 4) throw new Error('four is too many');
    return tf.square(x);
  }
}
tf.serialization.registerClass(Brittle);

describe('the tensor count', () => {
  test('stays flat over 100 rounds, and returns to its start on disposal', async () => {
    const source = exactModels['a frozen base']();
    const start = tf.memory().numTensors;
    const { model, w } = await open(source);
    const counts = new Set<number>();
    for (let seed = 0; seed < 100; seed++) {
      const loss = model.loss('cross-entropy', { ...batch, seed });
      await loss.hvp(w, (await loss.evaluate(w)).gradient);
      counts.add(tf.memory().numTensors);
    }
    expect(counts.size).toBe(1);
    model.dispose();
    expect(tf.memory().numTensors).toBe(start);
    await expect(model.outputs(w, batch.inputs)).rejects.toThrow(/disposed/);
  });

  test('stays flat after errors of a layer, an objective and a model', async () => {
    const brittle = await open(sequential([3], tf.layers.dense({ units: 2 }), new Brittle({ name: 'glass' })));
    const { model, w } = await open(small());
    const topology = small().toJSON(null, false);
    const odd = JSON.parse(JSON.stringify(topology));
    odd.config.layers.push({ class_name: 'Odd', config: {} });
    const start = tf.memory().numTensors;
    const loss = brittle.model.loss('cross-entropy', batch);
    await expect(loss.evaluate(brittle.w)).rejects.toThrow(/"glass" failed: four is too many/);
    await expect(loss.hvp(brittle.w, brittle.w)).rejects.toThrow(SteelyardError);
    const badLabels = model.loss('cross-entropy', { ...batch, labels: Float32Array.of(0, 1, 7, 0) });
    await expect(badLabels.hvp(w, w)).rejects.toThrow(SteelyardError);
    await expect(open({ topology: odd, weights: [] })).rejects.toThrow(/Unknown layer: Odd.*registerClass/);
    await expect(open({ topology, weights: [] })).rejects.toThrow(/lacks the weight/);
    expect(tf.memory().numTensors).toBe(start);
    expect((await model.loss('cross-entropy', batch).evaluate(w)).value).toBeGreaterThan(0);
  });
});

test('calls overlap', async () => {
  const { model, w } = await open(inexactModels.Wave());
  const calls = [1, 2].flatMap((k) => {
    const [loss, at] = [model.loss('cross-entropy', batch), w.map((x) => k * x)];
    return [() => loss.evaluate(at), () => loss.hvp(at, w), () => model.outputs(at, batch.inputs)];
  });
  const expected = [];
  for (const call of calls) expected.push(await call());
  expect(await Promise.all(calls.map((call) => call()))).toEqual(expected);
});

test('the caller keeps its model, its backend and its random numbers', async () => {
  const source = exactModels['a frozen base']();
  const snapshot = () => [source.toJSON(), source.getWeights().map((weight) => weight.dataSync().slice()), Math.random];
  const before = snapshot();
  tf.registerBackend('other', tf.findBackendFactory('cpu'));
  await tf.setBackend('other');
  onTestFinished(async () => void (await tf.setBackend('cpu')));
  const { model, w } = await open(source, { backend: 'cpu' });
  await model.loss('cross-entropy', { ...batch, seed: 1 }).hvp(w.fill(0.5), w);
  model.dispose();
  expect(tf.getBackend()).toBe('other');
  expect(snapshot()).toEqual(before);
});

test('the model outlives the one that it was made from', async () => {
  const source = small();
  const expected = (source.predict(tf.tensor(batch.inputs, [4, 3])) as tf.Tensor).dataSync();
  const { model, w } = await open(source);
  source.dispose();
  expect(await model.outputs(w, batch.inputs)).toEqual(expected);
});

test('auto takes tfjs for a model that wasm refuses, and says why', async () => {
  const { model, notes } = await open(exactModels.transposed(), { engine: 'auto' });
  expect([model.engine, ...notes]).toEqual(['tfjs', expect.stringMatching(/Conv2DTranspose.*tfjs engine runs/)]);
});

test('what is not done as in `fit` is said', async () => {
  const layers = [
    tf.layers.simpleRNN({ units: 2, stateful: true, batchInputShape: [7, 1, 3] }),
    tf.layers.dense({ units: 2, kernelConstraint: 'nonNeg' }),
  ];
  const { model, notes, w } = await open(tf.sequential({ layers }));
  expect(notes.join()).toMatch(/constraints are not applied.*zero state/);
  expect(await model.outputs(w, batch.inputs)).toEqual(await model.outputs(w, batch.inputs));
});

test.each([
  [{ backend: 'cpuu' }, /no backend "cpuu".*cpu/],
  [{ engine: 'wasm', backend: 'cpu' }, /has no backends/],
  [{ backend: 'tfjs-node' }, /npm install @tensorflow\/tfjs-node$/],
])('%o is refused', (options, message) => expect(createModel(small(), options as never)).rejects.toThrow(message));

test('a token outside the table is refused', async () => {
  const { model, w } = await open(sequential([2], tf.layers.embedding({ inputDim: 3, outputDim: 1 })));
  await expect(model.outputs(w, Float32Array.of(0, 3))).rejects.toThrow(/from 0 to 2, but got 3/);
});

test('weights are found under the names that Keras gives them', async () => {
  const source = withoutGraph(
    sequential([1, 3], tf.layers.lstm({ units: 2, name: 'memory', recurrentInitializer: 'zeros' })),
  );
  const { topology, weights } = definitionOf(source);
  const renamed = weights.map((weight) => ({ ...weight, name: `${weight.name.replace('/', '/lstm_cell_3/')}:0` }));
  const { model, w } = await open({ topology: { model_config: topology }, weights: renamed.toReversed() });
  const expected = (source.predict(tf.tensor(batch.inputs, [4, 1, 3])) as tf.Tensor).dataSync();
  expect(await model.outputs(w, batch.inputs)).toEqual(expected);
});

test('weights that cannot be told apart are refused', async () => {
  const [frozen, free] = [0, 1].map(() => sequential([3], tf.layers.dense({ units: 3, name: 'twin' })));
  frozen.trainable = false;
  const layers = [frozen, free, new Wave({})];
  await expect(open(tf.sequential({ layers }))).rejects.toThrow(/share the name "twin\/kernel"/);
});

test('a depthwise regularizer is not taken for a constraint', async () => {
  const layer = tf.layers.depthwiseConv2d({ kernelSize: 1, depthwiseRegularizer: tf.regularizers.l2() });
  expect((await open(withoutGraph(sequential([1, 1, 1], layer)))).notes).toEqual([]);
});
