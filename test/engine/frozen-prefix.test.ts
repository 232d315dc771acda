import { expect, test } from 'vitest';
import { OutputCache } from '../../shared/engines/frozen-prefix.js';
import { createNetwork } from '../../shared/engines/select.js';
import { flatWeights } from '../../shared/model/definition.js';
import { splitFrozen } from '../../shared/model/graph/split-frozen.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { GraphBuilder } from './graphs.js';
import { normals, sineCurvature, sineSlope } from './support.js';

const frozen = { trainable: false };
const base = (g, x) => g.smooth('tanh', g.dense(g.smooth('tanh', g.dense(x, 64, frozen)), 64, frozen));
const build = (body) => {
  const g = new GraphBuilder();
  return g.definition([4], (x) => body(g, x));
};

test.each([
  ['one tensor', 64, (g, x) => g.hidden(base(g, x), 5)],
  ['dropout after it', 64, (g, x) => g.dense(g.op('dropout', { rate: 0.5, site: 'd' }, base(g, x)), 9, frozen)],
  ['a skip past it', 68, (g, x) => g.op('add', {}, g.hidden(base(g, x), 4), x)],
])('a kept prefix changes no result: %s', async (_, cutSize, body) => {
  const definition = build(body);
  const { rest } = splitFrozen(await loadGraph(definition.topology), definition);
  expect((await loadGraph(rest.topology)).nodes[0].shape).toEqual([cutSize]);
  const w = flatWeights(definition);
  const v = normals(w.length, 'v');
  const rows = normals(4 * 8, 'rows');
  const [cached, plain] = await Promise.all(
    [256, 0].map(async (cacheMegabytes) => {
      const network = await createNetwork(definition, { engine: 'wasm', cacheMegabytes });
      const results = [];
      for (const inputs of [rows.subarray(8, 20), rows, rows.subarray(4)]) {
        const [gradient, hvp] = [w.slice(), w.slice()];
        await network.gradient(w, { inputs, seed: 3 }, sineSlope, gradient);
        await network.hvp(w, v, { inputs, seed: 3 }, sineCurvature, hvp);
        results.push(gradient, hvp, await network.outputs(w, { inputs }));
      }
      return results;
    }),
  );
  expect(cached).toEqual(plain);
});

test('a cheap or a trainable start is not cut off', async () => {
  for (const definition of [build((g, x) => g.dense(x, 8, frozen)), build((g, x) => base(g, g.hidden(x)))]) {
    expect(splitFrozen(await loadGraph(definition.topology), definition)).toBeUndefined();
  }
});

test.each([
  ['each row is computed once', 1e6, 100],
  // An entry takes 256 bytes and its two numbers, and a cache that always made room would compute all 300.
  ['a budget for half of the rows still saves a part', 50 * 264, 210],
])('%s', async (_, bytes, most) => {
  let computed = 0;
  const doubled = (inputs) => Float32Array.from([...inputs].flatMap((u) => [u, 2 * u]));
  const outputs = async (_, { inputs }) => {
    computed += inputs.length;
    return doubled(inputs);
  };
  const cache = new OutputCache({ inputSize: 1, outputSize: 2, outputs } as never, bytes);
  for (let first = 0; first < 300; first += 10) {
    const inputs = Float32Array.from({ length: 10 }, (_, i) => (first + i) % 100);
    expect(await cache.outputs({ inputs })).toEqual(doubled(inputs));
  }
  expect(computed).toBeLessThanOrEqual(most);
  expect(computed).toBeGreaterThanOrEqual(most - 10);
});
