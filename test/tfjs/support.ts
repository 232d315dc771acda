import { readFileSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { createModel } from 'steelyard';
import { expect } from 'vitest';
import { normals } from '../engine/support.js';

tf.enableProdMode();
await tf.setBackend('cpu');

export const vectors = JSON.parse(readFileSync('test/vectors/networks.json', 'utf8')).cases;

export function modelOf({ layers, inputShape }) {
  return tf.sequential({
    layers: layers.map(({ type, ...rest }, index) => tf.layers[type](index === 0 ? { ...rest, inputShape } : rest)),
  });
}

/** A vector with its model as plain data, for a page or another process. */
export function portable(vector) {
  const model = modelOf(vector);
  const weights = model.weights.map(({ originalName, shape }) => ({ name: originalName, shape, trainable: true }));
  return { ...vector, topology: model.toJSON(null, false), weights };
}

/** A graph as a vector, with the results of the cpu backend, which other tests hold to the float64 reference. */
export async function graphVector({ name, definition, inputs }) {
  const { model, w } = await open(definition);
  const [labels, v, seed, objective] = [normals(9, 'labels'), normals(w.length, 'v'), 7, 'squared-error'] as const;
  const loss = model.loss(objective, { inputs, labels, seed });
  const [{ value, gradient }, hvp] = [await loss.evaluate(w), await loss.hvp(w, v)];
  model.dispose();
  const vector = { name, ...definition, objective, seed, inputs, labels, w, v, loss: value, gradient, hvp };
  return JSON.parse(JSON.stringify(vector, (_, part) => (part instanceof Float32Array ? [...part] : part)));
}

/** Seeded weights of a useful size, and variances that are positive. */
export function randomize(model: tf.LayersModel) {
  for (const [index, weight] of model.weights.entries()) {
    const shape = weight.shape as number[];
    const values = normals(tf.util.sizeFromShape(shape), 'weights', index);
    const isVariance = weight.name.includes('variance');
    const scaled = values.map((value) => (isVariance ? 0.5 + value * value : 0.4 * value));
    tf.tidy(() => void weight.write(tf.tensor(scaled, shape)));
  }
  return model;
}

export function sequential(inputShape: number[], ...layers: tf.layers.Layer[]) {
  return randomize(tf.sequential({ layers: [tf.layers.inputLayer({ inputShape }), ...layers] }));
}

export async function open(source, options = {}) {
  const notes: string[] = [];
  const model = await createModel(source, { engine: 'tfjs', onNote: (note) => notes.push(note), ...options });
  return { model, notes, w: model.initialWeights() };
}
export function expectVectorsMet(results, backend: string) {
  expect(results.map(({ name, on, notes }) => [name, on, notes])).toEqual(
    vectors.map(({ name }) => [name, backend, []]),
  );
  for (const { name, error } of results) expect(error, name).toBeLessThan(1e-4);
}

/** Appends a layer that changes nothing and that only TensorFlow.js has, so that the model has no graph. */
export function withoutGraph(model: tf.LayersModel) {
  const outputs = tf.layers.thresholdedReLU({ theta: -1e9 }).apply(model.outputs[0]) as tf.SymbolicTensor;
  return tf.model({ inputs: model.inputs, outputs });
}
