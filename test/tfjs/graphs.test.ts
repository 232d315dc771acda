import * as tf from '@tensorflow/tfjs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { flatWeights, withWeights } from '../../shared/model/definition.js';
import { checkGraph, GraphBuilder } from '../engine/graphs.js';
import { randomGraph } from '../engine/random-graph.js';
import { normals, relativeError, sineSlope } from '../engine/support.js';
import { TFJS_CASES } from './graph-cases.js';
import './support.js';

const open = (definition) => createNetwork(definition, { engine: 'tfjs', onNote: expect.unreachable });

test.each(TFJS_CASES)('$name matches the reference, and leaves no tensor', async (graph) => {
  const before = tf.memory().numTensors;
  const network = await open(graph.definition);
  await checkGraph(network, graph);
  network.dispose();
  expect(tf.memory().numTensors).toBe(before);
});

test('random graphs match the reference, and leave no tensor', async () => {
  const before = tf.memory().numTensors;
  for (let seed = 0; seed < Number(process.env.ENGINE_RUNS ?? 15); seed++) {
    const { definition, size } = randomGraph(seed);
    const network = await open(definition);
    await checkGraph(network, { name: `${seed}`, definition, inputs: normals((1 + (seed % 3)) * size, seed) });
    network.dispose();
  }
  expect(tf.memory().numTensors).toBe(before);
});

test('what depends on frozen weights alone is computed once, and only its result is kept', async () => {
  const g = new GraphBuilder();
  const frozen = () => g.smooth('erf', g.weight([2, 2], { trainable: false }));
  const definition = g.definition([2], (x) => g.op('dense', {}, g.hidden(x), g.op('add', {}, frozen(), frozen())));
  const [network, w, batch] = [await open(definition), flatWeights(definition), { inputs: normals(4) }];
  const before = tf.memory().numTensors;
  const runKernel = vi.spyOn(tf.engine(), 'runKernel');
  onTestFinished(() => runKernel.mockRestore());
  for (let call = 0; call < 3; call++) await network.gradient(w, batch, sineSlope, w.slice());
  expect(runKernel.mock.calls.filter(([name]) => name === 'Erf')).toHaveLength(2);
  expect(tf.memory().numTensors).toBe(before + 1);
});

test('updateBatchNorm stores the statistics of the rows, so that inference then equals training', async () => {
  const { definition, inputs } = TFJS_CASES.find(({ name }) => name === 'batch statistics');
  const [network, w] = [await open(definition), flatWeights(definition)];
  const training = await network.outputs(w, { inputs, seed: 1 });
  expect(relativeError(await network.outputs(w, { inputs }), training)).toBeGreaterThan(0.01);
  const before = tf.memory().numTensors;
  await network.updateBatchNorm(w, inputs);
  expect(tf.memory().numTensors).toBe(before);
  expect(relativeError(await network.outputs(w, { inputs }), training)).toBeLessThan(1e-5);
  const changed = withWeights(definition, w).weights.filter(
    ({ values }, i) => values[0] !== definition.weights[i].values[0],
  );
  expect(changed).toHaveLength(6);
});

test('only the columns that an embedding reads must be tokens', async () => {
  const g = new GraphBuilder();
  const definition = g.definition([2, 3], (x) =>
    g.op('embedding', {}, g.op('slice', { axis: 1, start: 2, length: 2, step: -2 }, x), g.weight([3, 2])),
  );
  const [network, w] = [await open(definition), flatWeights(definition)];
  expect(await network.outputs(w, { inputs: Float32Array.of(0, 9, 1, 2, -9, 0) })).toHaveLength(3);
  const inputs = Float32Array.of(0, 9, 1, 2, -9, 0, 0, 0, 0, 0, 0, 3);
  await expect(network.outputs(w, { inputs })).rejects.toThrow(/from 0 to 2, but got 3/);
});

test('a damaged graph is refused as a graph', async () => {
  const [{ definition }] = TFJS_CASES;
  await expect(open({ ...definition, topology: { ...definition.topology, version: 2 } })).rejects.toThrow(/newer/);
});
