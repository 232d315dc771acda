import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { createModel, resolveTask } from 'steelyard';
import { loadPredictor } from 'steelyard/predict';
import { evaluate, loadTask, predict } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test, vi } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { createNetwork } from '../../shared/engines/select.js';
import { flatWeights } from '../../shared/model/definition.js';
import { presetModel } from '../../shared/model/presets.js';
import { objectives } from '../../shared/objectives/index.js';
import { OptimizerRunner } from '../../shared/optimizers/runner.js';
import '../../shared/optimizers/index.js';
import { times } from '../objectives/sites.js';
import { savedWeights } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeManyClasses } from './support.js';

const objective = 'extreme-multiclass';
const { task, files } = writeManyClasses(1200, 2400);

describe('a federation with more classes than cross-entropy takes', async () => {
  const out = scratchFolder();
  const notes: string[] = [];
  const settings = { objective: { name: objective, classLrFactor: 400 }, rounds: 20, evaluateEvery: 10 };
  const summary = await simulate({ ...task, ...settings }, { out, workers: 1, onNote: (note) => notes.push(note) });

  test('learns them, and a mislabelled site loses its weight', () => {
    expect(summary.test.accuracy).toBeGreaterThan(0.6);
    expect(summary.clients.map(({ weight }) => weight > 0.02)).toEqual([false, true, true, true]);
    expect(summary.clients.map(({ findings }) => findings.length > 0)).toEqual([true, false, false, false]);
    expect(summary.clients[0].labelWeights).toBeUndefined();
    expect(notes.join()).toMatch(/The files hold 1\d\d\d classes.*--classes FILE/);
  });

  test('its metrics and predictions are those of the softmax over all classes', async () => {
    const lines = readFileSync(task.test, 'utf8').trim().split('\n').slice(1);
    const { columns, rows } = await predict(out, task.test);
    expect(columns.slice(0, 4)).toEqual(['prediction', 'probability', 'prediction_2', 'probability_2']);
    const share = (hit) => rows.filter((row, i) => hit(row, lines[i].split(',').at(-1))).length / rows.length;
    expect(share((row, label) => row[0] === label)).toBe(summary.test.accuracy);
    expect(share((row, label) => row.includes(label))).toBe(summary.test.top5Accuracy);
    expect(await evaluate(out, task.test)).toEqual(summary.test);

    // The same weights as a model of cross-entropy, which forms every logit.
    const path = join(out, 'model/model.json');
    const json = JSON.parse(readFileSync(path, 'utf8'));
    Object.assign(json.userDefinedMetadata.steelyard, { objective: 'cross-entropy', scoring: undefined });
    const files = { 'model.json': JSON.stringify(json), 'weights.bin': new Uint8Array(savedWeights(out).buffer) };
    const whole = await (await loadPredictor(files)).predict({ path: task.test });
    const best = Object.entries(whole[0].probabilities).sort(([, a], [, b]) => b - a);
    expect(rows[0]).toEqual(best.slice(0, 5).flatMap(([name, p]) => [name, expect.closeTo(p, 5)]));
    const losses = whole.map(({ probabilities }, i) => -Math.log(probabilities[lines[i].split(',').at(-1)]));
    expect(summary.test.loss).toBeCloseTo(losses.reduce((a, b) => a + b) / losses.length, 4);
  });
});

test('one table is split, and its validation rows come from all classes', async () => {
  const out = scratchFolder();
  const simulation = { train: files[1], partition: { name: 'iid', clients: 2 }, holdOut: 50 };
  const split = { objective, label: 'y', simulation, rounds: 1 };
  expect((await simulate(split, { out })).clients.map(({ rows }) => rows)).toEqual([1175, 1175]);
  await expect(simulate({ ...split, objective: 'cross-entropy', simulation: { train: files[1] } })).rejects.toThrow(
    /too many for classes.*"extreme-multiclass"/,
  );
});

test('a table gives the classes, in each of their spellings once', async () => {
  const path = join(scratchFolder(), 'catalogue.csv');
  writeFileSync(path, 'price,y\n1,ash\n2,Ash\n3,\n4,birch\n5,cedar\n');
  expect((await loadTask(undefined, { objective, label: 'y' }, path)).classes).toEqual(['ash', 'birch', 'cedar']);
  await expect(loadTask(undefined, { objective, label: 'kind' }, path)).rejects.toThrow(/no column "kind"/);
});

test.each(['sgd', 'nesterov', 'adagrad', 'adamw'])('%s steps only the sampled of 100,000 classes', async (name) => {
  const model = presetModel({ name: 'linear' }, { inputShape: [2], outputSize: 1e5, finalActivation: 'softmax' }, 0);
  const network = await createNetwork(model, { engine: 'wasm' });
  const whole = (['outputs', 'gradient', 'hvp'] as const).map((method) => vi.spyOn(network, method));
  const step = vi.spyOn(OptimizerRunner.prototype, 'step');
  const settings = { optimizer: { name }, batchSize: 32, localSteps: 3, rounds: 1, seed: 0 };
  const trainer = new Trainer(network, { ...settings, objective: objectives.parse(objective) });
  const data = {
    rows: 99,
    inputs: new Float32Array(198).fill(1),
    labels: Float32Array.from(times(99, (k) => k * 999)),
  };
  const { outcome } = await trainer.train(
    { id: 'a', data },
    { round: 1, parts: ['move'], weights: flatWeights(model) },
  );
  expect(step.mock.calls.map(([w]) => w.length)).toEqual([3 * 96, 3 * 96, 3 * 96]);
  step.mockRestore();
  for (const spy of whole) expect(spy).not.toHaveBeenCalled();
  const moved = outcome.reply.move.subarray(2e5).filter(Boolean).length;
  expect(moved > 96 && moved <= 3 * 96).toBe(true);
});

test('the sampled sum over classes is unbiased', async () => {
  const layers = [tf.layers.dense({ inputShape: [1], units: 200, useBias: false })];
  const model = await createModel(tf.sequential({ layers }), { engine: 'wasm' });
  const w = Float32Array.from(times(200, (k) => Math.sin(k)));
  const row = { inputs: Float32Array.of(1), labels: Float32Array.of(5) };
  const exact = Math.exp((await model.loss('cross-entropy', row).evaluate(w)).value);
  let total = 0;
  for (let seed = 0; seed < 400; seed++) {
    total += Math.exp((await model.loss({ name: objective, uniformClasses: 16 }, { ...row, seed }).evaluate(w)).value);
  }
  expect(total / 400 / exact).toBeCloseTo(1, 1);
});

test.each([
  [{ optimizer: 'storm' }, /steps only the sampled classes, and the optimizer "storm" cannot/],
  [{ optimizer: { name: 'adagrad', initialAccumulator: 1 } }, /"adagrad" with "initialAccumulator"/],
  [{ strategy: 'scaffold' }, /the strategy "scaffold" changes every weight/],
  [{ strategy: 'fedprox' }, /the strategy "fedprox"/],
  [{ privacy: { epsilon: 3 } }, /does not cover the objective "extreme-multiclass"/],
  [{ validationObjective: 'cross-entropy' }, /another way than the objective "extreme-multiclass"/],
  [{ objective: { name: objective, uniformClasses: 0 }, batchSize: 1 }, /"batchSize" of at least 2/],
])('%j is refused', (settings, message) => {
  expect(() => resolveTask({ objective, ...settings })).toThrow(message);
});

test('two classes are refused, and so is a last layer that is not trained', async () => {
  await expect(simulate({ ...writeManyClasses(2, 20).task })).rejects.toThrow(/needs more than two classes/);
  const [small, out] = [writeManyClasses(5, 20).task, scratchFolder()];
  await simulate({ ...small, model: 'mlp', rounds: 1 }, { out });
  const model = { name: 'file', path: join(out, 'model/model.json') };
  expect((await simulate({ ...small, model: { ...model, train: ['output'] }, rounds: 1 })).rounds).toBe(1);
  await expect(simulate({ ...small, model: { ...model, train: ['hidden_1'] } })).rejects.toThrow(
    /ends in a trainable dense layer/,
  );
});
