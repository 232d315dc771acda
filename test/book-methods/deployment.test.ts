import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { loadTask } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { expect, onTestFinished, test } from 'vitest';
import { coordinate } from '../coordinator/harness.js';
import { times } from '../objectives/sites.js';
import { savedWeights } from '../support/cli.js';
import { serveUntil } from '../support/restart.js';
import { graphTables, writeGraphs, writeManyClasses } from './support.js';

const graphs = writeGraphs();
const many = writeManyClasses(300, 80);
const classes = times(300, (k) => `class ${k}`);

test.each([
  ['extreme-multiclass', { ...many, task: { ...many.task, classes, optimizer: 'adam' } }],
  ['gnn-feature-momentum', graphs],
])('%s keeps its state when everyone restarts, and gives the bits of a simulation', async (_, scene) => {
  const { files, folder } = scene;
  const task = await loadTask(undefined, { ...scene.task, localSteps: 2, rounds: 6 });
  const [simulated, served] = ['simulated', 'served'].map((name) => joinPath(folder, name));
  await simulate(task, { out: simulated });

  expect(await serveUntil(task, scene, 2)).toBeLessThan(6);
  const listsSuspects = async ([client]) => expect(await client.suspectRows({ path: files[0] }, 3)).toHaveLength(3);
  expect(await serveUntil(task, scene, undefined, listsSuspects)).toBe(6);
  expect(savedWeights(served)).toEqual(savedWeights(simulated));
});

test('a worker takes a graph from a program, predicts on one, and fine-tunes', async () => {
  const { url, token } = await coordinate({ ...graphs.task, rounds: 2 });
  const nodes = readFileSync(joinPath(graphs.files[1], 'nodes.csv'), 'utf8');
  await expect(join({ url, token, data: nodes, state: false, worker: false })).rejects.toThrow(/takes a graph/);
  const data = { nodes, edges: { path: joinPath(graphs.files[1], 'edges.csv') } };
  const client = await join({ url, token, data, state: false, holdBack: 0.3 });
  onTestFinished(() => client.leave());
  await client.finished;
  expect((await client.predict(graphTables('new')))[7]).toMatchObject({ node: 'new 7', prediction: /kind/ });
  const { before, after } = await client.fineTune();
  expect(after.loss).toBeLessThan(before.loss);
});
