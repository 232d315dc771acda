import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { join as joinRun } from 'steelyard/client';
import { loadTask, predict, StoppedError } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { progressMetric } from '../../cli/output/summary.js';
import { EarlyStopping } from '../../server/federation/early-stopping.js';
import type { Evaluator } from '../../server/federation/evaluator.js';
import type { FederationState } from '../../server/federation/state.js';
import type { RunContext } from '../../server/run/context.js';
import type { Dataset } from '../../shared/data/dataset.js';
import { Random } from '../../shared/math/random.js';
import { mean } from '../../shared/math/vectors.js';
import { resolveTask } from '../../shared/task/task.js';
import { coordinate, dial, sites, TOKEN } from '../coordinator/harness.js';
import { ROOT, runCli, savedWeights, startCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

/** Three small sites with 20 columns, of which two are weakly informative: a network soon learns them by heart. */
function writeNoisySites() {
  const folder = scratchFolder();
  const random = new Random('noisy');
  const columns = Array.from({ length: 20 }, (_, j) => j);
  const write = (name: string, rows: number) => {
    const line = (_: unknown, i: number) =>
      [...columns.map((j) => (random.normal() + (j < 2 ? 1.2 * ((i % 2) - 0.5) : 0)).toFixed(2)), i % 2].join();
    writeFileSync(
      join(folder, name),
      [`${columns.map((j) => `x${j}`)},y`, ...Array.from({ length: rows }, line)].join('\n'),
    );
    return join(folder, name);
  };
  mkdirSync(join(folder, 'sites'));
  const files = ['a', 'b', 'c'].map((id) => write(`sites/${id}.csv`, 60));
  const task = {
    validation: write('validation.csv', 200),
    test: undefined,
    label: 'y',
    model: { name: 'mlp', hidden: [32] },
    strategy: 'fedavg',
    rounds: 60,
    optimizer: { name: 'sgd', lr: 0.2 },
    simulation: { clients: join(folder, 'sites') },
  };
  return { files, task };
}

const noisy = writeNoisySites();
const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'));

async function simulated(task: object) {
  const out = scratchFolder();
  const summary = await simulate(task, { out });
  return { ...summary, out, weights: savedWeights(out) };
}

const joinAll = (url: string, files: string[], state?: string) =>
  Promise.all(
    files.map((path, i) =>
      joinRun({ url, token: TOKEN, data: { path }, state: state ? join(state, String(i)) : false, worker: i === 0 }),
    ),
  );

describe('early stopping', () => {
  test('an overfitted run exports the model of its best round, and false exports the last', async () => {
    const run = await simulated(noisy.task);
    const last = await simulated({ ...noisy.task, earlyStopping: false });
    const short = await simulated({ ...noisy.task, earlyStopping: false, rounds: run.bestRound });
    expect(run).toMatchObject({ rounds: 60, exportedRound: run.bestRound, weights: short.weights });
    expect(run.validation).toEqual(short.validation);
    expect(run.validation.loss).toBeLessThan(0.8 * last.validation.loss);
    expect(last).toMatchObject({ bestRound: run.bestRound, exportedRound: 60 });
    expect(await simulated({ ...noisy.task, averaging: 0 })).toMatchObject({ exportedRound: 60 });
  });

  test('a fitted threshold is that of the exported round', async () => {
    const task = { ...noisy.task, objective: 'auc', optimizer: 'adam' };
    const run = await simulated({ ...task, earlyStopping: { patience: 5 } });
    expect(run).toMatchObject({ stoppedEarly: true, rounds: run.exportedRound + 5 });
    const short = await simulated({ ...task, earlyStopping: false, rounds: run.exportedRound });
    expect(readJson(run.out, 'model/model.json')).toEqual(readJson(short.out, 'model/model.json'));
    expect(run.weights).toEqual(short.weights);
  });

  test.each([
    ['a steady gain', (row: number) => 0.3 + 0.01 * (row % 3), 0, 'clear'],
    ['a gain on one row', (row: number) => (row === 0 ? 30 : 0), 0, 'slight'],
    ['a steady gain, with a lower accuracy', () => 0.3, 0.1, 'none'],
    ['a steady but tiny gain', () => 0.001, 0, 'none'],
  ])('the lead of an earlier model with %s', async (_, lossRise, accuracyRise, lead) => {
    const validation = {
      rows: 100,
      inputs: Float32Array.from({ length: 100 }, (_, i) => i),
      labels: new Float32Array(100),
    };
    const metrics = async ([isLater]: Float32Array, { inputs }: Dataset) => ({
      loss: 1 + isLater * mean([...inputs].map(lossRise)),
      accuracy: 0.7 + isLater * accuracyRise,
    });
    const stopping = new EarlyStopping({ task: resolveTask({}), validation } as RunContext, { metrics } as Evaluator);
    const state = {} as FederationState;
    for (const round of [1, 2]) {
      Object.assign(state, { round, average: Float32Array.of(round - 1) });
      await stopping.observe(state, await metrics(state.average, validation));
    }
    expect(state.best).toMatchObject({ round: 1, lead });
  });

  test("a release's resolved task goes on exporting its last model", async () => {
    expect((await loadTask(join(ROOT, 'test/released/0.1.0/finished/task.json'))).earlyStopping).toBe(false);
    expect(resolveTask(resolveTask({})).earlyStopping).toEqual({});
  });

  test('a served run that is extended ends as the simulation does, in every place', async () => {
    const task = { ...noisy.task, evaluateEvery: 2 };
    const [out, state] = [scratchFolder(), scratchFolder()];
    const first = await coordinate({ ...task, rounds: 31 }, { out, minClients: 3 });
    await Promise.all([
      first.finished,
      ...(await joinAll(first.url, noisy.files, state)).map(({ finished }) => finished),
    ]);
    const second = await coordinate(task, { out, minClients: 3, stay: true });
    const clients = await joinAll(second.url, noisy.files, state);
    const summary = await second.finished;
    const { weights, out: _, ...expected } = await simulated(task);
    expect(summary.exportedRound).toBeLessThan(31);
    expect(summary).toEqual(expected);
    expect(readJson(out, 'summary.json')).toEqual(expected);
    expect(savedWeights(out)).toEqual(weights);
    expect(new Float32Array(await (await second.request('/api/model/weights.bin')).arrayBuffer())).toEqual(weights);
    const { rows } = await predict(out, noisy.files[1]);
    const onDevice = await clients[1].predict({ path: noisy.files[1] });
    expect(onDevice.map(({ prediction }) => prediction)).toEqual(rows.map(([name]) => name));
    await Promise.all([second.close(), ...clients.map((client) => client.leave())]);

    // A restart of the finished run keeps what the clients reported.
    const third = await coordinate(task, { out });
    await third.close();
    expect(readJson(out, 'summary.json')).toEqual(expected);
  });
});

describe("each client's metrics", () => {
  test('they are of the rows that it trains on', async () => {
    const faults = [{ name: 'random-labels', clients: [sites.ids[3]] }];
    const { clients, out } = await simulated({
      ...sites.task,
      rounds: 20,
      simulation: { clients: sites.clients, faults },
    });
    const labels = readFileSync(sites.files[1], 'utf8').trim().split('\n').slice(1);
    const right = (await predict(out, sites.files[1])).rows.filter(([name], i) => labels[i].endsWith(`,${name}`));
    expect(clients[1].metrics?.accuracy).toBe(right.length / labels.length);
    expect(clients.map(({ metrics }) => Number(metrics?.accuracy) > 0.6)).toEqual([false, true, true, false]);
  });

  test('a client can withhold them, and a liar gets no impossible value or unknown name in', async () => {
    const { url, finished } = await coordinate({}, { minClients: 2 });
    const liar = dial(url, 'liar');
    liar.socket.onAny((_event, bytes: Buffer) => {
      if (bytes.includes('wantsMetrics')) liar.send({ type: 'metrics', metrics: { loss: 2, accuracy: 7, other: 1 } });
    });
    liar.auto().send({ type: 'metrics', metrics: { loss: 0 } });
    const events: unknown[] = [];
    const options = { data: { path: sites.files[1] }, state: false as const, worker: false, shareMetrics: false };
    const client = await joinRun({ url, token: TOKEN, ...options, on: { metrics: (event) => events.push(event) } });
    await client.finished;
    expect((await finished).clients.map(({ metrics }) => metrics)).toEqual([{ loss: 2 }, undefined]);
    expect(events).toMatchObject([{ sent: false, metrics: { accuracy: expect.any(Number) } }]);
  });
});

describe('an interruption', () => {
  test('simulate exports the model so far beside a finished run, and its command goes on', async () => {
    const cwd = sites.folder;
    const args = [
      'simulate',
      '--clients',
      'sites',
      '--validation',
      'validation.csv',
      '--label',
      'kind',
      '--out',
      'run',
    ];
    await runCli([...args, '--rounds', '2'], { cwd });
    const before = readJson(cwd, 'run/summary.json');
    const { child, printed, exited } = startCli([...args, '--rounds', '400'], { cwd });
    await printed(/round 40\/400/);
    child.kill('SIGINT');
    const { code, stderr } = await exited;
    expect(code).toBe(130);
    expect(readJson(cwd, 'run/summary.json')).toEqual(before);
    const summary = readJson(cwd, 'run/unfinished/summary.json');
    expect(summary.unfinished).toBe(true);
    const short = await simulated({ ...sites.task, rounds: summary.rounds });
    expect(savedWeights(join(cwd, 'run/unfinished'))).toEqual(short.weights);
    const command = String(stderr.match(/^ {2}steelyard (.*)$/m)?.[1]).split(' ');
    const { stdout } = await runCli([...command, '--rounds', '1', '--json'], { cwd });
    expect(JSON.parse(stdout).validation.loss).toBeLessThan(1.2 * summary.validation.loss);
  });

  test('a coordinator exports its completed rounds on interrupt, and nothing on close', async () => {
    const out = scratchFolder();
    for (const [done, how] of (['close', 'interrupt'] as const).entries()) {
      const coordinator = await coordinate({ rounds: 9 }, { out });
      const peer = dial(coordinator.url, 'a').ready();
      peer.answer(await peer.work());
      await peer.work();
      await coordinator[how]();
      await expect(coordinator.finished).rejects.toThrow(StoppedError);
      expect(existsSync(join(out, 'summary.json'))).toBe(done === 1);
    }
    expect(readJson(out, 'summary.json')).toMatchObject({ rounds: 2, unfinished: true });
    expect((await predict(out, sites.validation)).rows).toHaveLength(90);
  });
});

test.each([
  ['cross-entropy', { accuracy: 0.9, auc: 0.8 }, 'validation 90.0%'],
  ['auc', { accuracy: 0.9, auc: 0.8 }, 'validation AUC 0.800'],
  ['ap', { accuracy: 0.9, auc: 0.8, averagePrecision: 0.7 }, 'validation AP 0.700'],
  ['ndcg', { ndcg: 0.6, skippedLists: 0 }, 'validation NDCG 0.600'],
  ['squared-error', {}, 'validation RMSE 2.00'],
])('progress under %s shows its own metric', (name, metrics, line) => {
  expect(progressMetric({ objective: { name } }, { loss: 4, ...metrics })).toBe(line);
});
