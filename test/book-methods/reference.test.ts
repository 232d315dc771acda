import { readFileSync } from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { encodeData } from '../../shared/data/encode-data.js';
import type { Encoding } from '../../shared/data/encoding.js';
import { createNetwork } from '../../shared/engines/select.js';
import { Random } from '../../shared/math/random.js';
import { presetModel } from '../../shared/model/presets.js';
import { createObjective, objectives } from '../../shared/objectives/index.js';
import '../../shared/optimizers/index.js';
import { pointAt } from '../../shared/training/points.js';
import { times } from '../objectives/sites.js';
import { expectClose, stored } from '../objectives/support.js';

const { steps, cases } = JSON.parse(readFileSync(new URL('../vectors/book-methods.json', import.meta.url), 'utf8'));
const COLUMNS = ['a', 'b', 'c'];

async function sceneOf({ widths, inputs, labels, edges, objective, optimizer, batchSize }, engine = 'wasm') {
  const encoding: Encoding = {
    version: 3,
    inputShape: [3],
    label: 'y',
    classes: times(widths.at(-1), String),
    features: COLUMNS.map((name) => ({ kind: 'number', name, fill: 0, center: 0, spread: 1 })),
    columns: COLUMNS,
    rowId: 'id',
    graph: edges && true,
  };
  const rows = inputs.map(([a, b, c], id) => ({ id, a, b, c, y: labels[id] }));
  const raw = edges ? { nodes: rows, edges: edges.map(([source, target]) => ({ source, target })) } : rows;
  const shape = { inputShape: [3], outputSize: widths.at(-1), finalActivation: 'softmax' } as const;
  const model = presetModel({ name: 'mlp', hidden: widths.slice(1, -1), activation: 'relu' }, shape, 0);
  const network = await createNetwork(model, { engine, backend: engine === 'tfjs' ? 'cpu' : undefined } as object);
  const task = { objective: objectives.parse(objective), optimizer, batchSize, localSteps: steps, rounds: 9, seed: 0 };
  return { raw, encoding, network, trainer: new Trainer(network, task), data: await encodeData(raw, encoding) };
}

afterEach(() => vi.restoreAllMocks());

describe.each(cases)('$objective', (expected) => {
  const [weights, dual] = [expected.weights, expected.dual].map((values) => Float32Array.from(values));
  const work = { round: 1, parts: ['gradient', 'product', 'move'], weights, dual };

  test.each(['wasm', 'tfjs'])("a round on %s gives PyTorch's reply and state", async (engine) => {
    const { trainer, data, network } = await sceneOf(expected, engine);
    const draws = [...expected.draws];
    vi.spyOn(Random.prototype, 'sample').mockImplementation(() => Int32Array.from(draws.shift()));
    const { outcome, state } = await trainer.train({ id: 'a', data }, work);
    network.dispose();
    expect(draws).toEqual([]);
    for (const [part, values] of Object.entries(expected.reply)) expectClose(outcome.reply[part], values, 1e-5, part);
    const tables = state.objective.nodes ?? state.objective.rows;
    expect(Object.keys(tables).sort()).toEqual(Object.keys(expected.state));
    for (const [name, values] of Object.entries<number[]>(expected.state)) {
      expectClose(stored(tables[name], values.keys()), values, 1e-5, name);
    }
  });

  test('a round that is done again changes nothing twice, and the next one uses the state', async () => {
    const { trainer, data } = await sceneOf(expected);
    const { state } = await trainer.train({ id: 'a', data }, work);
    const second = (from?: typeof state) => trainer.train({ id: 'a', data, state: from }, { ...work, round: 2 });
    const once = await second(state);
    expect(await second(state)).toEqual(once);
    expect((await second({ ...state, objective: {} })).outcome).not.toEqual(once.outcome);
  });
});

describe('on a graph', () => {
  const expected = cases.at(-1);
  const weights = Float32Array.from(expected.weights);

  test('prediction reads every neighbour', async () => {
    const { network, raw, encoding } = await sceneOf(expected);
    const data = await encodeData(raw, encoding, { labels: 'ignored' });
    const { z } = await pointAt(network, createObjective(expected.objective), data, weights);
    expectClose(z.values, expected.logits, 1e-5);
  });

  test("a node's state follows it in the file, and is dropped when its neighbourhood changes", async () => {
    const { trainer, data, raw, encoding } = await sceneOf(expected);
    const { state } = await trainer.train({ id: 'a', data }, { round: 1, parts: ['move'], weights });
    const before = stored(state.objective.nodes['mean2.0'], raw.nodes.keys());
    // Without the edge from 0 to 1, and with no label on those two or near them, the next round leaves their state alone.
    const nodes = raw.nodes.map((node) => ({ ...node, y: node.id === 11 ? 0 : null })).reverse();
    const edited = await encodeData({ nodes, edges: raw.edges.slice(1) }, encoding);
    const after = await trainer.train({ id: 'a', data: edited, state }, { round: 2, parts: ['move'], weights });
    const kept = stored(after.state.objective.nodes['mean2.0'], nodes.keys()).reverse();
    expect(before.slice(0, 2).every(Number.isFinite)).toBe(true);
    expect(kept.slice(0, 11)).toEqual([Number.NaN, Number.NaN, ...before.slice(2, 11)]);
  });
});
