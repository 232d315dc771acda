import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import type { Network, NetworkBatch } from '../../shared/engines/network.js';
import { Arena } from '../../shared/engines/wasm/arena.js';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { constantNode } from '../../shared/model/graph/node.js';
import type { GraphNode } from '../../shared/model/graph/operations.js';
import { unrollRecurrent } from '../../shared/model/graph/recurrent.js';
import { checkGraph, GRAPH_CASES, GraphBuilder } from './graphs.js';
import { randomGraph } from './random-graph.js';
import { reference } from './reference.js';
import { normals, relativeError, sineCurvature, sineSlope } from './support.js';

test.each(GRAPH_CASES)('$name matches the reference', async (graphCase) => {
  await checkGraph(await createWasmNetwork(graphCase.definition), graphCase);
});

async function results(
  network: Network,
  definition: ModelDefinition,
  batch: NetworkBatch,
  w = flatWeights(definition),
) {
  const v = normals(w.length, 'v');
  const [gradient, hvp] = [v.slice(), v.slice()];
  await network.gradient(w, batch, sineSlope, gradient);
  await network.hvp(w, v, batch, sineCurvature, hvp);
  return { z: await network.outputs(w, batch), gradient, hvp };
}

async function expectReference(definition: ModelDefinition, batch: NetworkBatch, actual, expected = undefined) {
  expected ??= await reference(definition, normals(actual.hvp.length, 'v'), batch);
  for (const part of ['z', 'gradient', 'hvp']) {
    expect(relativeError(actual[part], expected[part], 0.1), part).toBeLessThan(1e-4);
  }
}

test('random graphs match the reference, whatever ran before', async () => {
  const property = fc.asyncProperty(fc.noShrink(fc.noBias(fc.nat())), async (seed) => {
    const { definition, size } = randomGraph(seed);
    const batch = { inputs: normals((1 + (seed % 3)) * size, seed), seed };
    const network = await createWasmNetwork(definition);
    const first = await results(network, definition, batch);
    const poison = flatWeights(definition).fill(Number.NaN);
    await results(network, definition, { inputs: normals(5 * size).fill(Number.NaN) }, poison);
    expect(await results(network, definition, batch)).toEqual(first);
    await expectReference(definition, batch, first);
  });
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.ENGINE_RUNS ?? 60) });
});

test('a batch of several chunks has exact derivatives through computed weights', async () => {
  const { definition } = GRAPH_CASES.find(({ name }) => name === 'computed weights');
  const batch = { inputs: normals(1030 * 4) };
  await expectReference(definition, batch, await results(await createWasmNetwork(definition), definition, batch));
});

test('a long unrolled network is planned and run', async () => {
  const g = new GraphBuilder();
  const definition = g.definition([300, 1], (x) => {
    const inputs = [g.dense(x, 4), g.weight([1, 4]), g.weight([4])];
    return unrollRecurrent('lstm', 'lstm', inputs).hidden;
  });
  const batch = { inputs: normals(300) };
  await expectReference(definition, batch, await results(await createWasmNetwork(definition), definition, batch));
});

describe('memory', () => {
  afterEach(() => vi.restoreAllMocks());

  /** Gives the megabytes of the memory that grew last. */
  function watchMemory(): () => number {
    const { mock } = vi.spyOn(WebAssembly.Memory.prototype, 'grow');
    return () => (mock.contexts.at(-1) as WebAssembly.Memory).buffer.byteLength / 2 ** 20;
  }

  /** Rows of a megabyte, of which the first plan has room for two. */
  function wide(body: (g: GraphBuilder, x: GraphNode) => GraphNode): ModelDefinition {
    const g = new GraphBuilder();
    return g.definition([4], (x) => {
      let y = body(g, g.op('broadcast', { shape: [2 ** 16, 4] }, g.hidden(x)));
      for (let i = 0; i < 6; i++) y = g.op('add', {}, y, constantNode('shift', 0.1));
      return g.smooth('tanh', g.op('slice', { axis: 0, start: 0, length: 2, step: 1 }, y));
    });
  }

  test('buffers that the backward pass does not read are reused, and a larger plan changes no bit', async () => {
    const megabytes = watchMemory();
    const definition = wide((_, x) => x);
    const network = await createWasmNetwork(definition);
    const [few, many] = [{ inputs: normals(2 * 4) }, { inputs: normals(9 * 4) }];
    const [before, z] = [await results(network, definition, few), await network.outputs(flatWeights(definition), many)];
    const small = megabytes();
    expect((await results(network, definition, many)).z).toEqual(z);
    // Seven nodes with four buffers each would take 28 for each further row.
    expect((megabytes() - small) / 7).toBeGreaterThan(1);
    expect((megabytes() - small) / 7).toBeLessThan(5);
    expect(await results(network, definition, few)).toEqual(before);
  });

  test('addresses beyond 2 GB give the same bits', async () => {
    const g = new GraphBuilder();
    const deep = g.definition([16, 16, 32], (x) => g.convolution(g.smooth('gelu', g.convolution(g.hidden(x), 32)), 32));
    const names = /^(batch statistics|masked attention|an LSTM|grouped convolution|computed weights|logSoftmax)$/;
    const cases = [{ definition: deep, inputs: normals(8192) }, ...GRAPH_CASES.filter(({ name }) => names.test(name))];
    const runAll = () =>
      Promise.all(
        cases.map(async ({ definition, inputs }) =>
          results(await createWasmNetwork(definition), definition, { inputs, seed: 1 }),
        ),
      );
    const low = await runAll();
    const { reserve } = Arena.prototype;
    vi.spyOn(Arena.prototype, 'reserve').mockImplementation(function (this: Arena, count) {
      this.top = Math.max(this.top, 2 ** 31);
      return reserve.call(this, count);
    });
    expect(await runAll()).toEqual(low);
  });

  test('a device that grants no more memory runs a large batch in small chunks', async () => {
    const definition = wide((_, x) => x);
    const batch = { inputs: normals(7 * 4) };
    const expected = await results(await createWasmNetwork(definition), definition, batch);
    const network = await createWasmNetwork(definition);
    const grow = vi.spyOn(WebAssembly.Memory.prototype, 'grow').mockImplementation(() => {
      throw new RangeError('Maximum memory size exceeded');
    });
    await expectReference(definition, batch, await results(network, definition, batch), expected);
    expect(grow).toHaveBeenCalled();
  });

  test('batch statistics span a batch beyond the usual chunk', async () => {
    const g = new GraphBuilder();
    const definition = g.definition([2], (x) => g.batchNorm(g.hidden(x), { batchStatistics: true }));
    const batch = { inputs: normals(1100 * 2), seed: 1 };
    await expectReference(definition, batch, await results(await createWasmNetwork(definition), definition, batch));
  });

  test('a batch too large for its statistics is refused, and the network still works', async () => {
    const definition = wide((g, x) => g.batchNorm(x, { batchStatistics: true }));
    const network = await createWasmNetwork(definition);
    const batch = { inputs: normals(2 * 4), seed: 1 };
    const before = await results(network, definition, batch);
    await expect(results(network, definition, { inputs: normals(4000 * 4), seed: 1 })).rejects.toThrow(
      /4 GB hold \d+ rows of this model, not 4000/,
    );
    expect(await results(network, definition, batch)).toEqual(before);
  });

  test.each([
    ['trainable', true, 3],
    ['frozen', false, 1],
  ])('transposed %s weights are not kept in both layouts', async (_name, trainable, copies) => {
    const megabytes = watchMemory();
    const sizeWith = async (layers) => {
      const g = new GraphBuilder();
      const kernel = () => g.op('transpose', { order: [1, 0] }, g.weight([256, 256], { trainable }));
      const body = (x) => Array.from({ length: layers }).reduce((y) => g.op('dense', {}, y, kernel()), x);
      // The rows are so long that the first plan has one.
      await createWasmNetwork(
        g.definition([2 ** 22], (x) => body(g.op('slice', { axis: 0, start: 0, length: 256, step: 1 }, x))),
      );
      return megabytes();
    };
    const added = (await sizeWith(6)) - (await sizeWith(2));
    expect(Math.round(added)).toBe(copies);
  });
});

test.each(['maxPool', 'averagePool'])('%s follows its dilation', async (kind) => {
  const g = new GraphBuilder();
  const axis = { input: 5, output: 3, size: 2, stride: 1, dilation: 2, padBefore: 0 };
  const window = { y: axis, x: axis, channels: 3 };
  const definition = g.definition([5, 5, 2], (x) => g.op(kind, { window }, g.convolution(x, 3)));
  await checkGraph(await createWasmNetwork(definition), { name: kind, definition, inputs: normals(100, kind) });
});
