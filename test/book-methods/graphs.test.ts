import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { resolveTask } from 'steelyard';
import { loadPredictor } from 'steelyard/predict';
import { evaluate, predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { encodeData } from '../../shared/data/encode-data.js';
import type { Encoding } from '../../shared/data/encoding.js';
import { times } from '../objectives/sites.js';
import { runCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { csvOf, graphTables, writeGraph, writeGraphs } from './support.js';

const { task } = writeGraphs();

describe('a federation of graphs', async () => {
  const out = scratchFolder();
  const summary = await simulate({ ...task, rounds: 30, localSteps: 5 }, { out, workers: 1 });

  test('learns from the edges, and a mislabelled site loses its weight and is told why', async () => {
    expect(summary.test.accuracy).toBeGreaterThan(0.9);
    expect((await evaluate(out, { ...graphTables('test'), edges: [] })).accuracy).toBeLessThan(0.7);
    expect(summary.clients.map(({ weight }) => weight > 0.02)).toEqual([false, true, true, true]);
    const confusions = summary.clients.map(({ findings }) => findings.filter(({ labels }) => labels).length);
    expect(confusions).toEqual([3, 0, 0, 0]);
  });

  test('evaluate, predict and a predictor read a graph as the run did', async () => {
    expect(await evaluate(out, task.test)).toEqual(summary.test);
    const { nodes, edges } = graphTables('test');
    const { columns, rows } = await predict(out, task.test);
    expect(columns.slice(0, 2)).toEqual(['node', 'prediction']);
    expect(rows.map(([node]) => node)).toEqual(nodes.map(({ id }) => id));
    expect(rows.filter(([, kind], i) => kind === nodes[i].y).length / 60).toBe(summary.test.accuracy);
    const unlabelled = { nodes: nodes.map(({ y, ...node }) => node), edges: new File([csvOf(edges)], 'e.csv') };
    const predictions = await (await loadPredictor(out)).predict(unlabelled);
    expect(predictions.map(({ node, prediction }) => [node, prediction])).toEqual(rows.map((row) => row.slice(0, 2)));
  });

  test('a table alone and the ONNX export are refused', async () => {
    await expect(predict(out, join(task.test, 'nodes.csv'))).rejects.toThrow(/is no folder. A graph is a folder/);
    await expect(predict(out, graphTables('test').nodes)).rejects.toThrow(/takes a graph: \{ nodes, edges \}/);
    const { stderr } = await runCli(['export', out, '--format', 'onnx', '--out', join(out, 'a.onnx')]);
    expect(stderr).toMatch(/"gnn-feature-momentum" reads a whole graph/);
  });

  test('a later run goes on from its model', async () => {
    const { test } = await simulate({ ...task, model: join(out, 'model/model.json'), rounds: 1, localSteps: 1 });
    expect(test.accuracy).toBeGreaterThan(0.85);
  });
});

test('two classes take one output, on any number of threads', async () => {
  const two = { ...writeGraphs(2).task, model: 'linear', rounds: 12 };
  const [inline, threaded] = [await simulate(two, { workers: 1 }), await simulate(two, { workers: 2 })];
  expect(inline.test.auc).toBeGreaterThan(0.9);
  expect(threaded.test).toEqual(inline.test);
});

test('a site column splits one graph, and the edges between sites are counted', async () => {
  const { nodes, edges } = graphTables('all');
  const sited = nodes.map((node, i) => ({ ...node, site: i < 40 ? 'a' : 'b' }));
  const train = writeGraph(scratchFolder(), { nodes: sited, edges });
  const notes: string[] = [];
  const simulation = { train, partition: { name: 'column', column: 'site' } };
  const { clients } = await simulate({ ...task, simulation, rounds: 1 }, { onNote: (note) => notes.push(note) });
  expect(clients.map(({ rows }) => rows)).toEqual([20, 40]);
  expect(notes.join()).toMatch(/\d+ of 360 edges name a node that .*site "a" lacks/);
  await expect(simulate({ ...task, simulation: { train } })).rejects.toThrow(/give --site-column COLUMN/);
});

test('what cannot run on a graph is refused by name', async () => {
  expect(() => resolveTask({ ...task, privacy: { epsilon: 3 } })).toThrow(/not cover the objective "gnn-feature/);
  expect(() => resolveTask({ ...task, validationObjective: 'kl-dro' })).toThrow(/another way than the objective "gnn/);
  await expect(simulate({ ...task, model: { name: 'mlp', activation: 'tanh' } })).rejects.toThrow(/ReLU between them/);
  const validation = writeGraph(scratchFolder(), graphTables('twice'));
  writeFileSync(join(validation, 'edges.tsv'), '');
  await expect(simulate({ ...task, validation })).rejects.toThrow(/has "edges.csv".*"edges.tsv"/);
});

describe('the table of edges', () => {
  const encoding: Encoding = {
    version: 3,
    inputShape: [1],
    label: null,
    classes: null,
    features: [{ kind: 'number', name: 'x', fill: 0, center: 0, spread: 1 }],
    columns: ['x'],
    rowId: 'id',
    graph: true,
  };
  const read = async (edges: string, ids: unknown[] = ['a', 'b', 'c']) => {
    const notes: string[] = [];
    const nodes = csvOf(ids.map((id, x) => ({ id, x })));
    const { graph } = await encodeData({ nodes, edges }, encoding, { onNote: (note) => notes.push(note) });
    const lists = ids.map((_, node) => [...graph.neighbours.subarray(graph.starts[node], graph.starts[node + 1])]);
    return { lists, notes, means: [...graph.nodes.inputs] };
  };

  test('gives each node its neighbours once, with or without a header', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.nat(5), fc.nat(5)), { minLength: 2 }),
        fc.constantFrom('source,target\n', 'From,To\n', 'citing,cited\n', ''),
        fc.constantFrom(',', '\t', ';', ' '),
        fc.constantFrom('', 'n', '900719925474099300'),
        async (pairs, header, separator, prefix) => {
          // Only numbers or known names show that spaces separate columns.
          fc.pre(separator !== ' ' || prefix !== 'n');
          const text = header + pairs.map(([a, b]) => `${prefix}${a},${prefix}${b}\n`).join('');
          const ids = times(6, (node) => `${prefix}${node}`);
          const { lists, means } = await read(text.replaceAll(',', separator), ids);
          const isEdge = (a: number, b: number) =>
            a !== b && pairs.some((ends) => ends.includes(a) && ends.includes(b));
          expect(lists).toEqual(times(6, (a) => times(6, Number).filter((b) => isEdge(a, b))));
          const meanOf = (list: number[], own: number) => list.reduce((a, b) => a + b, own) / (list.length + 1);
          expect(means).toEqual(lists.map(meanOf).map(Math.fround));
        },
      ),
      { seed: 1, numRuns: 200 },
    ));

  test('may have further columns and no header', async () => {
    expect((await read('1 2 0.5\n2 3 0.25\n', [1, 2, 3])).lists).toEqual([[1], [0, 2], [1]]);
  });

  test('says what it leaves out', async () => {
    const { lists, notes } = await read('weight,target,source\n1,A,b\n2,c,z\n');
    expect(lists).toEqual([[1], [0], []]);
    expect(notes).toEqual([
      expect.stringMatching(/"weight" was left out/),
      expect.stringMatching(/1 of 2.*"z" on line 3/),
    ]);
  });

  test.each([
    ['source,target\n1,2\n', /1 of 1 edges name a node.*Use the same ids/],
    ['source,target\na,b\nc,\n', /line 3, column "target".*names no node/],
    ['source,target\n', /no rows/],
    ['x,y,z\na,b,1\n', /Name those with the ends of each edge "source" and "target"/],
  ])('%j is refused', (edges, message) => expect(read(edges)).rejects.toThrow(message));
});
