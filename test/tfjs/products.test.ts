import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { flatWeights } from '../../shared/model/definition.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { Architect } from '../engine/architectures.js';
import { definitionOf, normals, relativeError, sineCurvature, sineSlope } from '../engine/support.js';
import { modelOf, open, randomize, sequential, vectors, withoutGraph } from './support.js';
import { exactModels, inexactModels, noisyModel } from './zoo.js';

const ROWS = 3;

/** Central differences of gradients, with the leading error removed. */
async function byDifferences(at, w: Float32Array, v: Float32Array, step = 4e-3) {
  const [a, b, c, d] = await Promise.all([2, 1, -1, -2].map((k) => at(w.map((x, i) => x + k * step * v[i]))));
  const slope = (of) => (8 * (of(b) - of(c)) - (of(a) - of(d))) / (12 * step);
  return { value: slope(({ value }) => value), gradient: w.map((_, i) => slope(({ gradient }) => gradient[i])) };
}

function batchFor(source: tf.LayersModel, seed?: number) {
  const shape = [ROWS, ...(source.inputs[0].shape.slice(1) as number[])];
  return { shape, seed, inputs: normals(tf.util.sizeFromShape(shape), 'inputs'), labels: normals(2 * ROWS, 'labels') };
}

async function checkDerivatives({ model, w }, batch) {
  const loss = model.loss('squared-error', batch);
  const v = normals(w.length, 'v').map((x) => 0.3 * x);
  const expected = await byDifferences((at) => loss.evaluate(at), w, v);
  const { gradient } = await loss.evaluate(w);
  expect(relativeError([gradient.reduce((sum, x, i) => sum + x * v[i], 0)], [expected.value], 0.1)).toBeLessThan(1e-3);
  expect(relativeError(await loss.hvp(w, v), expected.gradient)).toBeLessThan(1e-3);
}

/** Checks the outputs against TensorFlow.js itself, the derivatives against differences, and the tensor count. */
async function check(source: tf.LayersModel, batch = batchFor(source)) {
  const z = (source.predict(tf.tensor(batch.inputs, batch.shape)) as tf.Tensor).dataSync();
  const before = tf.memory().numTensors;
  const opened = await open(source);
  expect(relativeError(await opened.model.outputs(opened.w, batch.inputs), z)).toBeLessThan(1e-5);
  await checkDerivatives(opened, batch);
  opened.model.dispose();
  expect(tf.memory().numTensors).toBe(before);
  return opened.notes;
}

test.each(vectors)('$name matches PyTorch within 1e-4', async (vector) => {
  const { model, notes } = await open(modelOf(vector));
  const [inputs, labels, w, v] = ['inputs', 'labels', 'w', 'v'].map((key) => Float32Array.from(vector[key]));
  const loss = model.loss({ name: vector.objective }, { inputs, labels });
  const { value, gradient } = await loss.evaluate(w);
  expect(value).toBeCloseTo(vector.loss, 5);
  expect(relativeError(gradient, vector.gradient)).toBeLessThan(1e-4);
  expect(relativeError(await loss.hvp(w, v), vector.hvp)).toBeLessThan(1e-4);
  expect([model.backend, notes]).toEqual(['cpu', []]);
});

test.each(Array.from({ length: 20 }, (_, seed) => seed + 1))(
  'random architecture %i agrees with the wasm engine, dropout masks included',
  async (seed) => {
    const { model, inputs } = new Architect(seed).draw();
    const definition = definitionOf(model);
    const w = flatWeights(definition);
    const results = [];
    for (const engine of ['tfjs', 'wasm'] as const) {
      const network = await createNetwork(definition, { engine, onNote: expect.unreachable });
      const [gradient, product] = [w.slice(), w.slice()];
      await network.gradient(w, { inputs, seed }, sineSlope, gradient);
      await network.hvp(w, normals(w.length, 'v'), { inputs, seed }, sineCurvature, product);
      results.push({ z: await network.outputs(w, { inputs }), gradient, product });
      network.dispose();
    }
    for (const part of ['z', 'gradient', 'product']) {
      expect(relativeError(results[0][part], results[1][part], 1e-2), part).toBeLessThan(1e-4);
    }
  },
);

test.each(Object.keys(exactModels))('%s has a tangent rule', async (name) => {
  expect(await check(withoutGraph(exactModels[name]()))).toEqual([]);
});

describe('a layer without a tangent rule', () => {
  test.each(Object.keys(inexactModels))('%s falls back to differences, and the user is told', async (name) => {
    expect(await check(withoutGraph(inexactModels[name]()))).toEqual([
      expect.stringMatching(`\\(${name}\\).*finite differences`),
    ]);
  });

  test('gets the mask of an embedding', async () => {
    const source = sequential(
      [4],
      tf.layers.embedding({ inputDim: 5, outputDim: 3, maskZero: true }),
      tf.layers.gru({ units: 2 }),
    );
    await check(withoutGraph(source), {
      ...batchFor(source),
      inputs: Float32Array.of(1, 2, 0, 0, 4, 4, 3, 1, 2, 0, 0, 0),
    });
  });

  test('draws the same noise in every run of a seed, and other noise for another', async () => {
    const source = noisyModel();
    const opened = await open(source);
    const before = tf.memory().numTensors;
    await checkDerivatives(opened, batchFor(source, 0));
    const values = [];
    for (const seed of [0, 0, 1, undefined]) {
      values.push((await opened.model.loss('squared-error', batchFor(source, seed)).evaluate(opened.w)).value);
    }
    expect(values[1]).toBe(values[0]);
    expect(new Set(values).size).toBe(3);
    expect(tf.memory().numTensors).toBe(before);
  });

  test('shows no spike where a step crosses the bend of a gate', async () => {
    const layer = tf.layers.simpleRNN({ units: 1, activation: 'hardSigmoid', useBias: false });
    const { model } = await open(
      withoutGraph(sequential([1, 1], layer, tf.layers.dense({ units: 1, useBias: false }))),
    );
    const loss = model.loss('squared-error', { inputs: Float32Array.of(1), labels: Float32Array.of(0) });
    // z = 0.2 w + 0.5 up to w = 2.5, so the loss z^2 has the curvature 0.08.
    const [curvature] = await loss.hvp(Float32Array.of(2.4999, 0, 1), Float32Array.of(1, 0, 0));
    expect(curvature).toBeCloseTo(0.08, 4);
  });
});

test('batch normalization has exact products through the statistics of a batch', async () => {
  const source = withoutGraph(exactModels['batch normalization']());
  const { topology, weights } = definitionOf(source);
  const opened = await open(markTrainable(topology, weights));
  const [stored, own] = [batchFor(source), batchFor(source, 1)];
  await checkDerivatives(opened, own);
  const [a, b] = await Promise.all(
    [stored, own].map((batch) => opened.model.loss('squared-error', batch).evaluate(opened.w)),
  );
  expect(Math.abs(a.value - b.value)).toBeGreaterThan(1e-3);
});

test('regularizers add to the value, the gradient and the product', async () => {
  const build = (kernelRegularizer?) => withoutGraph(sequential([3], tf.layers.dense({ units: 2, kernelRegularizer })));
  const source = build(tf.regularizers.l1l2({ l1: 0.1, l2: 0.2 }));
  const [{ model, w }, plain] = [await open(source), await open(build())];
  const [loss, bare] = [model, plain.model].map((each) => each.loss('squared-error', batchFor(source)));
  const [full, base] = [await loss.evaluate(w), await bare.evaluate(w)];
  expect(full.value - base.value).toBeCloseTo(source.layers[1].calculateLosses()[0].dataSync()[0], 5);
  const slopes = w.map((x, i) => base.gradient[i] + (i < 6 ? 0.1 * Math.sign(x) + 0.4 * x : 0));
  expect(relativeError(full.gradient, slopes)).toBeLessThan(1e-6);
  await checkDerivatives({ model, w }, batchFor(source));
});

test.each([
  ['softmax', () => [tf.layers.dense({ units: 2, activation: 'softmax' })]],
  ['sigmoid', () => [tf.layers.dense({ units: 2 }), tf.layers.activation({ activation: 'sigmoid' })]],
  ['nested Softmax', () => [sequential([3], tf.layers.dense({ units: 2 }), tf.layers.softmax())]],
])('a final %s is left off', async (_name, layers) => {
  const { model, w } = await open(sequential([3], ...layers()));
  const z = await model.outputs(w, Float32Array.of(0, 1, 0));
  expect(relativeError(z, [w[2] + w[6], w[3] + w[7]])).toBeLessThan(1e-6);
});

test('a row holds several inputs one after the other', async () => {
  const inputs = [tf.input({ shape: [1] }), tf.input({ shape: [2] })];
  const outputs = tf.layers.dense({ units: 1 }).apply(tf.layers.concatenate().apply(inputs.toReversed()));
  const source = randomize(tf.model({ inputs, outputs: outputs as tf.SymbolicTensor }));
  const { model, w } = await open(source);
  const expected = source.predict([tf.tensor([[1]]), tf.tensor([[2, 3]])]) as tf.Tensor;
  expect(relativeError(await model.outputs(w, Float32Array.of(1, 2, 3)), expected.dataSync())).toBeLessThan(1e-6);
});
