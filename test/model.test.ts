import { readFileSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { createModel, createOptimizer, metrics } from 'steelyard';
import { expect, test } from 'vitest';
import { relativeError } from './support/close.js';

const { cases } = JSON.parse(readFileSync(new URL('vectors/networks.json', import.meta.url), 'utf8'));

function layersModel(inputShape: number[], layers: { type: string }[]) {
  const build = tf.layers as unknown as Record<string, (config: object) => tf.layers.Layer>;
  return tf.sequential({
    layers: layers.map(({ type, ...rest }, i) => build[type](i === 0 ? { ...rest, inputShape } : rest)),
  });
}

for (const { name, inputShape, layers, objective, ...numbers } of cases) {
  test(`the network "${name}" matches PyTorch through the public entry`, async () => {
    const [inputs, labels, w, v] = ['inputs', 'labels', 'w', 'v'].map((key) => Float32Array.from(numbers[key]));
    const model = await createModel(layersModel(inputShape, layers), { engine: 'wasm' });
    const loss = model.loss({ name: objective }, { inputs, labels });
    const [{ value, gradient }, product] = await Promise.all([loss.evaluate(w), loss.hvp(w, v)]);
    expect(relativeError([value], [numbers.loss])).toBeLessThan(1e-4);
    expect(relativeError(gradient, numbers.gradient)).toBeLessThan(1e-4);
    expect(relativeError(product, numbers.hvp)).toBeLessThan(1e-4);
    model.dispose();
  });
}

test('a batch that does not fit the model is refused by its cause', async () => {
  const model = await createModel(layersModel([2], [{ type: 'dense', units: 3 } as { type: string }]));
  const batch = (inputs: number[], labels: number[]) => ({
    inputs: Float32Array.from(inputs),
    labels: Float32Array.from(labels),
  });
  expect(() => model.loss('cross-entropy', batch([1, 2, 3], [0]))).toThrow(/3 inputs.*rows of 2/);
  expect(() => model.loss('cross-entropy', batch([1, 2], [0, 1]))).toThrow(/1 rows but 2 labels/);
  expect(() => model.loss('cross-entrpy', batch([1, 2], [0]))).toThrow(/Did you mean "cross-entropy"/);
  await expect(model.loss('cross-entropy', batch([1, 2], [3])).evaluate(model.initialWeights())).rejects.toThrow(
    /label 3/,
  );
});

test('an optimizer moves w in place on any loss', async () => {
  const w = Float32Array.of(1, -2);
  const loss = { evaluate: async (at: Float32Array) => ({ value: 0, gradient: at.slice() }), hvp: async () => w };
  await createOptimizer({ name: 'sgd', lr: 0.5 }).step(w, loss);
  expect([...w]).toEqual([0.5, -1]);
});

test('ranking metrics count ties, and are null where undefined', () => {
  expect(metrics.auc([3, 2, 2, 1], [1, 1, 0, 0])).toBe(0.875);
  expect(metrics.averagePrecision([3, 2, 2, 1], [1, 1, 0, 0])).toBeCloseTo((1 + 2 / 3) / 2, 12);
  expect([metrics.auc([1, 2], [1, 1]), metrics.averagePrecision([1, 2], [0, 0])]).toEqual([null, null]);
});
