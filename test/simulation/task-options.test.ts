import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createModel } from 'steelyard';
import { evaluate, serve } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { describe, expect, onTestFinished, test } from 'vitest';
import { join as joinRun } from '../../client-sdk/node.js';
import { Random } from '../../shared/math/random.js';
import { flatWeights } from '../../shared/model/definition.js';
import { presetModel } from '../../shared/model/presets.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { buildScenario } from '../../simulations/scenario/scenario.js';
import { ROOT, runCli } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

const sites = writeSites({ sites: 2, bad: 0, rows: 60 });
const base: TaskInput = { ...sites.task, model: 'linear', rounds: 3 };

function write(text: string) {
  const path = join(scratchFolder(), 'rows.csv');
  writeFileSync(path, text);
  return path;
}
const edited = (path: string, edit: (text: string) => string) => write(edit(readFileSync(path, 'utf8')));

async function run(task: TaskInput) {
  const out = scratchFolder();
  const notes: string[] = [];
  const summary = await simulate(task, { out, workers: 1, onNote: (note) => notes.push(note) });
  return { out, summary, notes: notes.join('\n'), model: join(out, 'model/model.json') };
}

/** Patients with four visits each, at three hospitals. */
function visits(rows: number, hospital = (row: number) => (row >> 2) % 3) {
  const random = new Random(1);
  const line = (row: number) => `p${row >> 2},h${hospital(row)},${(row % 2) + random.normal()},${row % 2}`;
  return write(`patient,hospital,x,y\n${Array.from({ length: rows }, (_, row) => line(row)).join('\n')}\n`);
}

describe("a run that starts from an earlier run's model", () => {
  const still = { optimizer: { name: 'sgd', lr: 1e-12 }, rounds: 1 };

  test('keeps its scaling and classes, though the new file is reordered and lacks a class', async () => {
    const first = await run(base);
    const validation = edited(sites.validation, (text) =>
      text
        .split('\n')
        .filter((line) => !line.endsWith('ash'))
        .map((line) => line.split(',').reverse().join())
        .join('\n'),
    );
    const second = await run({ ...base, ...still, model: first.model, validation, scaling: 'range' });
    expect(second.summary.test?.loss).toBeCloseTo(Number(first.summary.test?.loss), 5);
    expect(second.notes).toMatch(/encoding is kept.*"ash".*\n"scaling" has no effect/);
  });

  test('keeps the scale of a regression target', async () => {
    const task = { ...base, label: 'f5', objective: 'squared-error' };
    const first = await run(task);
    const second = await run({ ...task, ...still, model: first.model, validation: sites.files[0] });
    expect(Number(second.summary.test?.loss) / Number(first.summary.test?.loss)).toBeCloseTo(1, 5);
  });

  test('refuses what the model cannot follow', async () => {
    const { model } = await run(base);
    const renamed = edited(sites.validation, (text) => text.replaceAll('ash', 'rowan'));
    const cases: [TaskInput, RegExp][] = [
      [{ validation: renamed }, /lacks the class "rowan".*old name/],
      [{ positive: 'ash' }, /has 3 classes/],
      [{ ignore: ['f1'] }, /"f1" is an input/],
      [{ features: ['f1'] }, /Remove "features"/],
      [{ categorical: ['f1'] }, /"f1" is a number/],
    ];
    for (const [change, message] of cases) await expect(run({ ...base, model, ...change })).rejects.toThrow(message);
    const binary = await run({ ...base, positive: 'ash' });
    await expect(run({ ...base, model: binary.model, positive: 'birch' })).rejects.toThrow(/positive class is "ash"/);
  });
});

test.each<[TaskInput, RegExp]>([
  [{ strategy: { name: 'fedavg', weighting: { 'site-00': 1, 'site-1': 1 } } }, /"site-1". Did you mean "site-01"/],
  [{ strategy: { name: 'fedavg', weighting: { 'site-00': 0 } } }, /no client a weight above 0/],
  [{ ignore: ['f11'] }, /no column "f11" for "ignore". Did you mean "f1"/],
  [{ classes: ['ash', 'birch', 'cedar', 'ceder'] }, /"ceder", which no file has. Did you mean "cedar"/],
  [{ objective: { name: 'cross-entropy', classWeights: { birh: 2 } } }, /"birh". Did you mean "birch"/],
  [{ objective: 'squared-error', label: 'f0', positive: 'ash' }, /Remove "positive"/],
  [{ objective: 'sogclr', label: 'kinds' }, /Did you mean "kind"/],
  [{ simulation: { clients: sites.clients, availability: [{ name: 'independent', online: 0 }] } }, /untrained/],
])('%j is refused', (change, message) => expect(run({ ...base, ...change })).rejects.toThrow(message));

test('a coordinator waits until a client that has a weight is there, and resumes with its class weights', async () => {
  const objective = { name: 'cross-entropy', classWeights: { ash: 3 } };
  const task = { ...base, objective, strategy: { name: 'fedavg', weighting: { b: 1 } } };
  const options = { out: scratchFolder(), port: 0, minClients: 1 };
  await (await serve(task, options)).close();
  const coordinator = await serve(task, options);
  onTestFinished(() => coordinator.close());
  const { url, token } = coordinator;
  const enter = (id: string) =>
    joinRun({ url, token, id, state: false, worker: false, data: { path: sites.files[0] } });
  await enter('a');
  await expect.poll(() => coordinator.status().awaiting).toMatch(/names "b"; ready are "a"/);
  expect(coordinator.status().round).toBe(0);
  await enter('b');
  const summary = await coordinator.finished;
  expect(await evaluate(options.out, sites.test)).toEqual(summary.test);
});

describe('class weights', () => {
  test.each([1, 3])('act as repeated rows, in value, gradient and curvature, with %i outputs', async (outputSize) => {
    const definition = presetModel({ name: 'linear' }, { inputShape: [1], outputSize, finalActivation: 'linear' }, 1);
    const model = await createModel(definition);
    onTestFinished(() => model.dispose());
    const batch = (inputs: number[], labels: number[]) => ({
      inputs: Float32Array.from(inputs),
      labels: Float32Array.from(labels),
    });
    const classWeights = outputSize === 1 ? [0.5, 1.5] : { 0: 0.5, 1: 1.5 };
    const weighted = model.loss({ name: 'cross-entropy', classWeights }, batch([1, -2], [0, 1]));
    const repeated = model.loss('cross-entropy', batch([1, -2, -2, -2], [0, 1, 1, 1]));
    const w = flatWeights(definition);
    const v = w.map((_, i) => i * i - 0.5);
    const [ours, expected] = [await weighted.evaluate(w), await repeated.evaluate(w)];
    expect(ours.value).toBeCloseTo(expected.value, 10);
    expect(relativeError(ours.gradient, expected.gradient)).toBeLessThan(1e-6);
    expect(relativeError(await weighted.hvp(w, v), await repeated.hvp(w, v))).toBeLessThan(1e-6);
  });

  test('reach the clients by class index, with a mean of 1 over the validation rows', async () => {
    const briefed = async (classWeights: unknown) => {
      const task = resolveTask({ ...base, positive: 'ash', objective: { name: 'cross-entropy', classWeights } });
      const { context } = await buildScenario(task, {});
      context.network.dispose();
      return context.briefing.task.objective.classWeights;
    };
    expect(await briefed({ ash: 4 })).toEqual([0.5, 2]);
    expect(await briefed('balanced')).toEqual([expect.closeTo(0.75), expect.closeTo(1.5)]);
    expect(await briefed(undefined)).toBeUndefined();
  });
});

describe('evaluate', () => {
  test.each<TaskInput>([
    { objective: 'auc', positive: 'ash' },
    { objective: 'squared-error', label: 'f5' },
    { objective: { name: 'cross-entropy', classWeights: 'balanced' }, positive: 'ash' },
    { validationObjective: 'kl-dro' },
    { objective: 'sogclr' },
  ])("gives the summary's test metrics for %j", async (change) => {
    const { out, summary } = await run({ ...base, ...change });
    expect(await evaluate(out, sites.test)).toEqual(summary.test);
  });

  test('does not need the starting model that an objective compares with', async () => {
    const first = await run(base);
    const { out, summary } = await run({ ...base, model: first.model, objective: 'drrho' });
    rmSync(first.model);
    expect(await evaluate(out, sites.test)).toEqual(summary.test);
  });

  test('prints the metrics of a released folder as JSON', async () => {
    const cwd = join(ROOT, 'test/released/0.1.0');
    const { stdout } = await runCli(['evaluate', 'finished', 'validation.csv', '--json'], { cwd });
    expect(JSON.parse(stdout)).toEqual(JSON.parse(readFileSync(join(cwd, 'finished/summary.json'), 'utf8')).validation);
  });
});

describe('one table', () => {
  test('is split by --site-column, however small, and the column is no input', async () => {
    const out = scratchFolder();
    const flags = ['--train', visits(60), '--site-column', 'hospital', '--label', 'y', '--rounds', '2', '--out', out];
    const { stdout, stderr } = await runCli(['simulate', ...flags, '--json']);
    expect(JSON.parse(stdout).clients.map(({ id }: { id: string }) => id)).toEqual(['h0', 'h1', 'h2']);
    expect(stderr).toMatch(/a fifth of it \(12 rows\)/);
    expect(readFileSync(join(out, 'model/model.json'), 'utf8')).not.toContain('hospital');
  });

  test.each(['iid', 'dirichlet', 'shards', 'size-skew'])('keeps groups whole under %s', async (partition) => {
    const task = resolveTask({ label: 'y', group: 'patient', simulation: { train: visits(600), partition } });
    const { context, clients } = await buildScenario(task, {});
    context.network.dispose();
    const parts = [context.validation, ...clients.map(({ data }) => data)];
    const patients = parts.flatMap(({ groups = [], groupNames = [] }) =>
      [...new Set(groups)].map((k) => groupNames[k]),
    );
    expect([patients.length, new Set(patients).size, context.validation.rows]).toEqual([150, 150, 200]);
  });

  test('says where a site column splits a group', async () => {
    const simulation = { train: visits(80, (row) => row % 3), partition: { name: 'column', column: 'hospital' } };
    const { notes } = await run({ label: 'y', group: 'patient', rounds: 1, simulation });
    expect(notes).toMatch(/site column splits groups of "patient"/);
  });
});
