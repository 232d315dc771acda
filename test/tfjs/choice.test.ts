import * as tf from '@tensorflow/tfjs';
import { expect, test, vi } from 'vitest';
import type { Accelerator } from '../../shared/engines/accelerator.js';
import { fastestNetwork } from '../../shared/engines/tfjs/index.js';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { flatWeights } from '../../shared/model/definition.js';
import { definitionOf, normals, relativeError, sineSlope } from '../engine/support.js';
import { sequential } from './support.js';

const definition = definitionOf(sequential([3], tf.layers.dense({ units: 2, activation: 'tanh' })));

/** The cpu backend in the part of a GPU. */
function standIn(name: string, device: { fault?: string } = {}): Accelerator {
  const backend = { name: 'cpu', isRemote: true, fault: () => device.fault };
  return { name, tfjsName: name, detect: async () => 'gpu', open: async () => backend };
}

/** Runs the choice on a clock that only moves while the wasm engine works. */
async function choose(gpus: Accelerator[], { wasmMs = 50, model = definition } = {}) {
  const plain = await createWasmNetwork(model);
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  const hvp = plain.hvp.bind(plain);
  plain.hvp = (...given) => {
    now += wasmMs;
    return hvp(...given);
  };
  const notes: string[] = [];
  const network = await fastestNetwork(definition, plain, gpus, (note) => notes.push(note));
  clock.mockRestore();
  return { network, notes };
}

test('the fastest is taken, and those that fail are named with their reasons', async () => {
  const broken = { ...standIn('broken'), open: () => Promise.reject(new Error('no driver')) };
  const { network, notes } = await choose([broken, standIn('half', { fault: 'half precision' }), standIn('quick')]);
  expect(network.engine).toBe('tfjs');
  expect(notes).toEqual([
    expect.stringMatching(/wasm engine took 50.0 ms; broken.*no driver.*half precision.*quick took/),
  ]);
});

test('wasm stays unless a GPU is faster', async () => {
  expect((await choose([standIn('level')], { wasmMs: 0 })).network.engine).toBe('wasm');
});

test('a GPU that disagrees is passed over', async () => {
  const model = definitionOf(sequential([3], tf.layers.dense({ units: 2, activation: 'softsign' })));
  const { network, notes } = await choose([standIn('wrong')], { model });
  expect([network.engine, ...notes]).toEqual(['wasm', expect.stringMatching(/wrong was rejected.*off by/)]);
});

test('calls under way when a GPU is lost are repeated on the CPU, and a fault of the caller moves nothing', async () => {
  const device: { fault?: string } = {};
  const { network, notes } = await choose([standIn('gpu', device)]);
  const [w, batch] = [flatWeights(definition), { inputs: normals(6) }];
  const [expected, first, second] = [w.slice(), w.slice(), w.slice()];
  await network.gradient(w, batch, sineSlope, expected);
  await expect(network.gradient(w, batch, () => JSON.parse('{'), first)).rejects.toThrow(SyntaxError);
  expect(network.engine).toBe('tfjs');

  const losing = (z, dz) => {
    device.fault = 'unplugged';
    sineSlope(z, dz);
  };
  const calls = [network.gradient(w, batch, losing, first), network.gradient(w, batch, sineSlope, second)];
  w.fill(0);
  await Promise.all(calls);
  for (const result of [first, second]) expect(relativeError(result, expected)).toBeLessThan(1e-5);
  expect([network.engine, ...notes.slice(1)]).toEqual(['wasm', expect.stringMatching(/unplugged.*wasm engine/)]);
});
