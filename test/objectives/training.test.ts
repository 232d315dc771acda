import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { createModel, metrics } from 'steelyard';
import { loadTask, predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { objectives } from '../../dist/shared/objectives/index.js';
import { runCli, savedWeights } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { scratchFolder } from '../support/scratch.js';
import { features, rareRows, SMOOTH_TWO_CLASS, times, writeFederation } from './sites.js';

const rare = writeFederation(rareRows());
const grouped = (size: number, row) =>
  writeFederation((random) => times(120, (i) => ({ ...row(random, i), list: `list ${Math.floor(i / size)}` })));
const lists = grouped(12, (random, i) => ({ ...features(random, i % 3), y: i % 3 }));
const bags = grouped(4, (random, i) => ({ ...features(random, i % 8 === 0 ? 3 : 0), y: Number(i % 8 < 4) }));
const halves = grouped(60, (random, i) => ({ ...features(random, 1.5 * (i % 2)), y: i % 2 }));
/** Six features tell rows apart; in the other ten, the noise of a view is all there is. */
const faint = writeFederation((random) =>
  times(60, () => Object.fromEntries(times(16, (k) => [`f${k}`, (random.normal() * (k < 6 ? 1 : 0.01)).toFixed(3)]))),
);

const FIXED = { strategy: 'fedavg' };
const GROUPED = { group: 'list' };
const UNLABELLED = { label: undefined, scaling: 'none', model: 'linear', batchSize: 12 };
const VIEWS = { dimensions: 8, swap: 0, noise: 0.5 };

/** The objective, its own metric, the value that this must pass, the data, and any other settings. */
const CASES = [
  ['cross-entropy', 'accuracy', 0.85, rare],
  ['squared-error', 'loss', 0.25, lists, GROUPED],
  ...['kl-dro', 'kl-dro-constrained', 'cvar', 'oce', 'drrho', 'recover'].map((name) => [name, 'tailMean', 0.9, rare]),
  [{ name: 'scent', loss: 'logistic' }, 'tailMean', 0.9, rare],
  ['group-dro', 'worstGroupLoss', 0.45, halves, GROUPED],
  [{ name: 'group-dro', tracker: 'alexr-dual' }, 'worstGroupLoss', 0.45, halves, { ...GROUPED, ...FIXED }],
  ...['auc', 'auc-margin'].map((name) => [name, 'auc', 0.9, rare]),
  [{ name: 'sht-auc', sparsity: 3 }, 'auc', 0.9, rare, { model: undefined }],
  ...['ap', 'roap', { name: 'roap', adaptive: true }].map((choice) => [choice, 'averagePrecision', 0.75, rare]),
  [{ name: 'ap', tracker: 'msvr', gamma: 0.5 }, 'averagePrecision', 0.75, rare],
  ...['pauc-one-way', 'scent'].map((name) => [name, 'paucOneWay', 0.7, rare]),
  ['pauc-one-way-cvar', 'paucOneWay', 0.7, rare, FIXED],
  ['pauc-two-way', 'paucTwoWay', 0.7, rare],
  ['pauc-two-way-cvar', 'paucTwoWay', 0.7, rare, FIXED],
  ['llpauc', 'llpaucNormalized', 0.8, rare],
  ['pap-at-k', 'papAtK', 0.8, rare],
  [{ name: 'pap-at-k', surrogate: 'ts', k: 15 }, 'papAtK', 0.8, halves, { ...GROUPED, ...FIXED }],
  ...['ndcg', 'listwise-ce'].map((name) => [name, 'ndcg', 0.93, lists, GROUPED]),
  [{ name: 'ndcg-top-k', topK: 3 }, 'ndcgAtK', 0.85, lists, { ...GROUPED, ...FIXED }],
  ...['sogclr', 'isogclr'].map((name) => [{ name, ...VIEWS }, 'recallAt1', 0.3, faint, UNLABELLED]),
  [{ name: 'zero-forgetting', protect: ['list 0'] }, 'forgetting', -0.2, halves, GROUPED],
  ['roc-fairness', 'auc', 0.9, halves, GROUPED],
  ['mil-pooling', 'bagAuc', 0.9, bags, GROUPED],
  [{ name: 'mil-pooling', pooling: 'attention' }, 'bagAuc', 0.9, bags, GROUPED],
];
const FALLING = ['loss', 'tailMean', 'worstGroupLoss', 'forgetting'];

test('every objective is trained below', () => {
  const trained = new Set(CASES.map(([choice]) => choice.name ?? choice));
  // test/book-methods and test/language train these, on data of their own.
  for (const name of ['extreme-multiclass', 'gnn-feature-momentum', 'dft', 'disco']) trained.add(name);
  expect(objectives.all().filter(({ name }) => !trained.has(name) && name !== 'own')).toEqual([]);
});

test.each(CASES)('%j improves its %s, from a task file', async (objective, metric, bar, { task }, settings = {}) => {
  const path = join(scratchFolder(), 'task.json');
  const small = { model: { name: 'mlp', hidden: [8] }, rounds: 20, batchSize: 24, evaluateEvery: 20 };
  // Naming the optimizer leaves out the warm-up, which would pass the bar by itself.
  writeFileSync(path, JSON.stringify({ ...task, ...small, objective, optimizer: 'sgd', ...settings }));
  const loaded = await loadTask(path);
  const still = { strategy: 'fedavg', optimizer: { name: 'sgd', lr: 1e-300 }, rounds: 1, localSteps: 1 };
  const untrained = await simulate({ ...loaded, ...still });
  const trained = await simulate(loaded);
  const sign = FALLING.includes(metric) ? -1 : 1;
  expect(sign * trained.test[metric]).toBeGreaterThan(sign * untrained.test[metric]);
  expect(sign * trained.test[metric]).toBeGreaterThan(sign * bar);
});

test.each(SMOOTH_TWO_CLASS)(
  '%s needs no other setting, and its predictions use a fitted threshold',
  async (objective) => {
    const out = scratchFolder();
    const summary = await simulate({ ...rare.task, objective, rounds: 5 }, { out });
    const { rows } = await predict(out, rare.task.test);
    const labels = times(120, (row) => Number(row < 24));
    const scores = rows.map(([, score]) => Number(score));
    expect(scores.every((score) => score >= 0 && score <= 1)).toBe(true);
    expect(metrics.auc(scores, labels)).toBeCloseTo(summary.test.auc, 6);
    expect(rows.filter(([prediction], row) => Number(prediction) === labels[row]).length / 120).toBe(
      summary.test.accuracy,
    );
    expect(summary.test.accuracy).toBeGreaterThan(0.85);
  },
);

test('the command takes a group column and a validation objective', async () => {
  const { validation, simulation } = halves.task;
  const flags = ['--validation', validation, '--clients', simulation.clients, '--label', 'y', '--group', 'list'];
  const choices = ['--objective', 'group-dro', '--validation-objective', 'ap', '--rounds', '3'];
  const { stdout, code } = await runCli(['simulate', ...flags, ...choices, '--json', '--out', scratchFolder()]);
  expect(code).toBe(0);
  expect(JSON.parse(stdout).validation.loss).toBeLessThan(-0.5);
  expect(JSON.parse(stdout).validation.worstGroupLoss).toBeLessThan(0.6);
});

test('data on which the objective is undefined is refused before the first round', async () => {
  await expect(simulate({ ...lists.task, objective: 'auc' })).rejects.toThrow(/two classes.*--positive/);
  const objective = { name: 'zero-forgetting', protect: ['list0'] };
  await expect(simulate({ ...halves.task, ...GROUPED, objective })).rejects.toThrow(/"list0".*"list 0"/);
  const { task } = writeFederation(rareRows((file) => (file === 'validation' ? 0 : 0.2)));
  await expect(simulate({ ...task, classes: [0, 1], objective: 'auc' })).rejects.toThrow(
    /cannot validate.*no positive/,
  );
});

test('sht-auc exports the few features that matter', async () => {
  const out = scratchFolder();
  await simulate({ ...rare.task, objective: { name: 'sht-auc', sparsity: 3 }, rounds: 10 }, { out });
  expect([...savedWeights(out)].map(Math.sign)).toEqual([1, 1, 1, 0, 0, 0, 0, 0, 0]);
});

test('predict gives each row the score of its bag, and embeddings as columns', async () => {
  const out = scratchFolder();
  await simulate(
    { ...bags.task, ...GROUPED, objective: { name: 'mil-pooling', pooling: 'attention' }, rounds: 2 },
    { out },
  );
  const scores = (await predict(out, bags.task.test)).rows.map(([, score]) => score);
  expect(scores).toEqual(times(120, (row) => scores[row - (row % 4)]));
  expect(new Set(scores).size).toBe(30);
  await simulate({ ...rare.task, objective: { name: 'sogclr', dimensions: 2 }, rounds: 1, localSteps: 1 }, { out });
  expect((await predict(out, rare.task.test)).columns).toEqual(['embedding_1', 'embedding_2']);
});

describe('pooled AUC', () => {
  const { task } = writeFederation(rareRows((file) => ({ 0: 1, 1: 0, 2: 0 })[file] ?? 0.2));
  const settings = { ...task, ...FIXED, model: 'linear', rounds: 12, batchSize: 24 };

  test.each([
    { name: 'auc-margin', scope: 'pooled' },
    { name: 'auc', scope: 'score-pool', poolSize: 32 },
    { name: 'pauc-one-way', scope: 'score-pool', poolSize: 32 },
  ])('$name learns where every client has one class', async (objective) => {
    await expect(simulate({ ...settings, objective: objective.name })).rejects.toThrow(/it has no negative rows/);
    expect((await simulate({ ...settings, objective })).test.auc).toBeGreaterThan(0.9);
  });
});

test('matrix factorization learns who likes what, with exact derivatives, in stock layers', async () => {
  const { task } = writeFederation((random) =>
    times(240, (row) => {
      const [user, item] = [row % 8, random.below(20)];
      return { user: `person ${user}`, item, y: Number(user % 2 === item % 2) };
    }),
  );
  const out = scratchFolder();
  const model = { name: 'matrix-factorization', users: 97, items: 20, dimensions: 3 };
  const settings = {
    model,
    group: 'user',
    objective: { name: 'pap-at-k', k: 5 },
    optimizer: { name: 'adam', lr: 0.05 },
  };
  expect((await simulate({ ...task, ...settings, rounds: 6 }, { out })).test.papAtK).toBeGreaterThan(0.9);

  const { modelTopology, weightsManifest } = JSON.parse(readFileSync(join(out, 'model/model.json'), 'utf8'));
  const weightData = savedWeights(out).buffer;
  const stock = await tf.loadLayersModel(
    tf.io.fromMemory({ modelTopology, weightSpecs: weightsManifest[0].weights, weightData }),
  );
  const own = await createModel(stock, { engine: 'wasm' });
  const [inputs, w] = [Float32Array.from(times(40, (i) => (7 * i) % 19)), own.initialWeights()];
  const scores = (await own.outputs(w, inputs)).map((z) => 1 / (1 + Math.exp(-z)));
  expect(relativeError(scores, await stock.predict(tf.tensor2d(inputs, [20, 2])).data())).toBeLessThan(1e-5);

  const loss = own.loss('cross-entropy', { inputs, labels: Float32Array.from(times(20, (row) => row % 2)) });
  const v = w.map((_, i) => Math.sin(i));
  const [behind, ahead] = await Promise.all(
    [-0.01, 0.01].map((t) => loss.evaluate(w.map((weight, i) => weight + t * v[i]))),
  );
  const differences = ahead.gradient.map((slope, i) => (slope - behind.gradient[i]) / 0.02);
  expect(relativeError(await loss.hvp(w, v), differences)).toBeLessThan(1e-3);
});
