import { execFileSync } from 'node:child_process';
import * as tf from '@tensorflow/tfjs';
import { describe, expect, test, vi } from 'vitest';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { Random } from '../../shared/math/random.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { fillDropoutMask } from '../../shared/model/dropout.js';
import { initialWeights } from '../../shared/model/initializers.js';
import { presetModel } from '../../shared/model/presets.js';
import { reference } from './reference.js';
import { definitionOf, normals, relativeError, sineCurvature, sineSlope } from './support.js';

function mlp(inputs: number, hidden: number[], outputSize = 3): ModelDefinition {
  const shape = { inputShape: [inputs], outputSize, finalActivation: 'linear' as const };
  return presetModel({ name: 'mlp', hidden, activation: 'relu' }, shape, 1);
}

function lenet(side: number): ModelDefinition {
  return presetModel({ name: 'lenet5' }, { inputShape: [side, side, 1], outputSize: 3, finalActivation: 'softmax' }, 1);
}

function sequential(...layers: tf.layers.Layer[]): ModelDefinition {
  const { topology } = definitionOf(tf.sequential({ layers }));
  return { topology, weights: initialWeights(topology, 1) };
}

function sparse(length: number, density: number): Float32Array {
  const random = new Random('sparse', length);
  return Float32Array.from({ length }, () => (random.uniform() < density ? random.normal() : 0));
}

async function setUp(definition: ModelDefinition) {
  const network = await createWasmNetwork(definition);
  const w = flatWeights(definition);
  const v = normals(w.length, 'v');
  const run = async (batch) => {
    const [gradient, hvp] = [new Float32Array(w.length), new Float32Array(w.length)];
    await network.gradient(w, batch, sineSlope, gradient);
    await network.hvp(w, v, batch, sineCurvature, hvp);
    return { z: await network.outputs(w, batch), gradient, hvp };
  };
  return { network, w, v, run };
}

describe('sizes that cross the kernels’ blocks match the reference', () => {
  const convolution = (options) => tf.layers.conv2d({ kernelSize: 3, activation: 'relu', ...options });
  const pooled = (inputShape) => [
    convolution({ filters: 5, padding: 'same', inputShape }),
    tf.layers.maxPooling2d({ poolSize: 2 }),
    convolution({ filters: 9 }),
    tf.layers.globalMaxPooling2d({}),
  ];
  test.each([
    ['long dense sums', mlp(301, [29]), 17, 1],
    ['long sparse sums', mlp(301, [37]), 13, 0.15],
    ['many rows', mlp(17, [29]), 267, 0.15],
    ['wide layers', mlp(3, [271, 19]), 17, 1],
    [
      'several chunks with dropout',
      sequential(
        tf.layers.dense({ units: 3, activation: 'tanh', inputShape: [2] }),
        tf.layers.dropout({ rate: 0.4 }),
        tf.layers.dense({ units: 2 }),
      ),
      2051,
      1,
    ],
    ['several tiles of dense images', sequential(...pooled([9, 8, 2])), 31, 1],
    ['sparse images', sequential(...pooled([9, 8, 2])), 5, 0.1],
  ])('%s', async (_name, definition, rows, density) => {
    const { network, v, run } = await setUp(definition);
    const batch = { inputs: sparse(rows * network.inputSize, density), seed: 0 };
    const [actual, expected] = [await run(batch), await reference(definition, v, batch)];
    for (const part of ['z', 'gradient', 'hvp'])
      expect(relativeError(actual[part], expected[part]), part).toBeLessThan(1e-4);
  });
});

test('memory does not grow with calls or with rows', async () => {
  const { network, w, run } = await setUp(lenet(12));
  const grow = vi.spyOn(WebAssembly.Memory.prototype, 'grow');
  const inputs = sparse(12_000 * 144, 0.3);
  const z = await network.outputs(w, { inputs });
  expect(z.slice(-3)).toEqual(await network.outputs(w, { inputs: inputs.subarray(-144) }));
  await run({ inputs: inputs.subarray(0, 1500 * 144) });
  expect(grow).not.toHaveBeenCalled();
  await createWasmNetwork(lenet(12));
  expect(grow).toHaveBeenCalled();
  grow.mockRestore();
});

test('the objective gets the same buffer at every step, zeroed', async () => {
  const { network, w } = await setUp(mlp(4, [5]));
  const buffers = new Set<ArrayBufferLike>();
  for (const rows of [8, 3, 8]) {
    const slope = (_z, dz) => {
      expect(dz).toEqual(new Float32Array(rows * 3));
      buffers.add(dz.fill(1).buffer);
    };
    await network.gradient(w, { inputs: normals(rows * 4) }, slope, w.slice());
  }
  expect(buffers.size).toBe(1);
});

/** Runs a module in a new Node process, with `network`, `w` and `watched` (its memory, weakly held) in scope. */
function runInNode(flags: string[], body: string): string {
  const source = `
    import { createWasmNetwork } from './dist/shared/engines/wasm/index.js';
    import { flatWeights } from './dist/shared/model/definition.js';
    import { presetModel } from './dist/shared/model/presets.js';
    const { grow } = WebAssembly.Memory.prototype;
    let watched;
    WebAssembly.Memory.prototype.grow = function (pages) { watched = new WeakRef(this); return grow.call(this, pages); };
    const definition = presetModel({ name: 'lenet5' }, { inputShape: [12, 12, 1], outputSize: 3, finalActivation: 'softmax' }, 1);
    const [network, w] = [await createWasmNetwork(definition), flatWeights(definition)];
    ${body}`;
  return execFileSync(process.execPath, [...flags, '--input-type=module', '-e', source], { encoding: 'utf8' }).trim();
}

test('dispose lets go of the memory', () => {
  const report = runInNode(
    ['--expose-gc'],
    `
    const alive = async () => { await new Promise(setImmediate); gc(); return watched.deref() !== undefined; };
    await network.outputs(w, { inputs: new Float32Array(144) });
    const before = await alive();
    network.dispose();
    console.log(JSON.stringify([before, await alive(), network.engine]));`,
  );
  expect(JSON.parse(report)).toEqual([true, false, 'wasm']);
});

test('a runtime with relaxed SIMD gives the same bits', async () => {
  const flags = process.versions.node.startsWith('20.') ? ['--experimental-wasm-relaxed-simd'] : [];
  const report = runInNode(
    flags,
    `
    // A module with one relaxed multiply-add.
    const relaxed = WebAssembly.validate(Buffer.from('AGFzbQEAAAABBAFgAAADAgEACgkBBwAA/YUCGgs=', 'base64'));
    const hvp = w.slice();
    const curvature = (z, rz, dz, rdz) => { dz.set(z); rdz.set(rz); };
    await network.hvp(w, w.toReversed(), { inputs: w.slice(0, 9 * 144) }, curvature, hvp);
    console.log(JSON.stringify({ relaxed, hvp: [...hvp] }));`,
  );
  const { network, w } = await setUp(lenet(12));
  const hvp = w.slice();
  const curvature = (z, rz, dz, rdz) => {
    dz.set(z);
    rdz.set(rz);
  };
  await network.hvp(w, w.toReversed(), { inputs: w.slice(0, 9 * 144) }, curvature, hvp);
  expect(JSON.parse(report).relaxed).toBe(true);
  expect(JSON.stringify(JSON.parse(report).hvp)).toBe(JSON.stringify([...hvp]));
});

test('ten million weights', async () => {
  const definition = mlp(5000, [2000], 1);
  const [network, w] = [await createWasmNetwork(definition), flatWeights(definition)];
  const v = w.toReversed();
  const inputs = normals(5000, 'row');
  const gradient = new Float32Array(w.length);
  let tangent = Number.NaN;
  await network.hvp(
    w,
    v,
    { inputs },
    (_z, rz) => {
      tangent = rz[0];
    },
    gradient,
  );
  await network.gradient(w, { inputs }, (_z, dz) => dz.fill(1), gradient);
  let along = 0;
  for (let i = 0; i < w.length; i++) along += gradient[i] * v[i];
  expect(w.length).toBeGreaterThan(1e7);
  expect(relativeError([tangent], [along])).toBeLessThan(1e-4);
});

describe('NaN is never hidden', () => {
  const smooth = ['elu', 'selu', 'tanh', 'sigmoid', 'softplus', 'softsign', 'swish', 'relu6', 'softmax'].map(
    (activation) => [
      activation,
      sequential(
        tf.layers.dense({ units: 5, activation: activation as 'elu', inputShape: [4] }),
        tf.layers.dense({ units: 3 }),
      ),
    ],
  );
  const pooling = (poolSize) =>
    sequential(tf.layers.maxPooling1d({ poolSize, inputShape: [poolSize, 1] }), tf.layers.dense({ units: 3 }));
  const models = [
    ['relu', mlp(40, [40])],
    ['lenet5', lenet(12)],
    ['pooling of three', pooling(3)],
    ['pooling of four', pooling(4)],
    ...smooth,
  ] as [string, ModelDefinition][];

  test.each(models)('in an input of %s, and stays in its row', async (_name, definition) => {
    const { network, run } = await setUp(definition);
    const inputs = sparse(3 * network.inputSize, 0.1).with(2 * network.inputSize - 1, Number.NaN);
    const { z, gradient, hvp } = await run({ inputs });
    expect([...z].map(Number.isNaN)).toEqual([false, false, false, true, true, true, false, false, false]);
    expect([gradient.some(Number.isNaN), hvp.some(Number.isNaN)]).toEqual([true, true]);
  });

  test.each(models)('in a weight of %s that meets only zeros', async (_name, definition) => {
    const { network, w } = await setUp(definition);
    const z = await network.outputs(w.with(0, Number.NaN), { inputs: new Float32Array(8 * network.inputSize) });
    expect(z[0]).toBeNaN();
  });
});

test.each(['elu', 'selu', 'tanh', 'sigmoid', 'softplus', 'softsign', 'swish'])(
  '%s is precise far from zero',
  async (name) => {
    const activation = tf.layers.activation({ activation: name as 'elu', inputShape: [1] });
    // The identity at the end keeps a sigmoid from being taken off as the final activation.
    const { network, w } = await setUp(sequential(activation, tf.layers.leakyReLU({ alpha: 1 })));
    const inputs = Float32Array.of(-1e30, -200, -88, -20, -1, 0, 1e-6, 1e-3, 0.4, 3, 20, 88, 200, 1e30);
    const expected = (activation.apply(tf.tensor(inputs, [inputs.length, 1])) as tf.Tensor).dataSync();
    (await network.outputs(w, { inputs })).forEach((value, i) => {
      expect(relativeError([value], [expected[i]], 1e-6), `at ${inputs[i]}`).toBeLessThan(1e-5);
    });
  },
);

test('a call from inside an objective, or an objective that throws, disturbs nothing', async () => {
  const { network, w, run } = await setUp(mlp(4, [5]));
  const [batch, other] = [{ inputs: normals(8, 1) }, { inputs: normals(8, 2) }];
  const [expected, expectedOther] = [await run(batch), await run(other)];
  const gradient = w.slice();
  await expect(network.gradient(w, batch, () => expect.unreachable('diverged'), gradient)).rejects.toThrow('diverged');
  let inner: Promise<Float32Array> | undefined;
  const slope = (z, dz) => {
    inner = network.outputs(w, other);
    sineSlope(z, dz);
  };
  await network.gradient(w, batch, slope, gradient);
  expect([gradient, await inner]).toEqual([expected.gradient, expectedOther.z]);
});

test('an empty batch has no outputs and a zero gradient', async () => {
  const { w, run } = await setUp(lenet(12));
  const zero = new Float32Array(w.length);
  expect(await run({ inputs: new Float32Array(0) })).toEqual({ z: new Float32Array(0), gradient: zero, hvp: zero });
});

test('bad input is named', async () => {
  const embedding = tf.layers.embedding({ inputDim: 4, outputDim: 2, inputLength: 3, name: 'words' });
  const { network, w } = await setUp(sequential(embedding));
  const batch = { inputs: Float32Array.of(0, 1, 3) };
  await expect(network.outputs(w.subarray(1), batch)).rejects.toThrow('w has 7 values, but the model has 8');
  await expect(network.hvp(w, w.subarray(1), batch, sineCurvature, w.slice())).rejects.toThrow('v has 7 values');
  await expect(network.gradient(w, batch, sineSlope, w.slice(1))).rejects.toThrow('gradient has 7 values');
  await expect(network.outputs(w, { inputs: new Float32Array(4) })).rejects.toThrow('no whole number of rows of 3');
  for (const index of [4, -1, 0.5, Number.NaN]) {
    const inputs = Float32Array.of(0, 0, 0, 1, index, 2);
    await expect(network.outputs(w, { inputs })).rejects.toThrow(`from 0 to 3, but row 2 of the batch holds ${index}`);
  }
  network.dispose();
  network.dispose();
  await expect(network.outputs(w, batch)).rejects.toThrow('disposed');
});

test('dropout masks keep the mean, and differ by seed and by site', () => {
  const draw = (seed, site) => {
    const mask = new Float32Array(40_000);
    fillDropoutMask(mask, seed, { site, rate: 0.75 }, 0);
    return mask;
  };
  const mean = (a, b) => a.reduce((total, value, i) => total + value * (b?.[i] ?? 1), 0) / a.length;
  const mask = draw(0, 'a');
  expect(new Set(mask)).toEqual(new Set([0, 4]));
  expect(mean(mask, undefined)).toBeCloseTo(1, 1);
  for (const other of [draw(1, 'a'), draw(0, 'b'), mask.subarray(1)])
    expect(Math.abs(mean(mask, other) - 1)).toBeLessThan(0.08);
});
