import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { join as enrol } from 'steelyard/client';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { selectRows } from '../../shared/data/dataset.js';
import { createObjective } from '../../shared/objectives/index.js';
import { decode } from '../../shared/protocol/codec.js';
import { resolveTask } from '../../shared/task/task.js';
import { startCoordinator, TOKEN } from '../browser/support.js';
import { savedWeights, startCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { rareRows, writeFederation } from './sites.js';
import { batchOf, book, datasetOf, expectClose, linearNetwork, lossOf } from './support.js';

const { x, y, w0 } = book.data.binary;
const network = linearNetwork(4);
const data = { rows: 24, inputs: Float32Array.from(x.flat()), labels: Float32Array.from(y) };
const workOf = (round: number) => ({ round, parts: ['move'], weights: Float32Array.from(w0) });

test('a client that is killed mid-run ends with the state and the model of one that is not', async () => {
  const {
    task: files,
    files: [file],
  } = writeFederation(rareRows(), 1);
  const task = { ...files, objective: 'pauc-two-way', model: 'linear', rounds: 12, warmUpRounds: 0 };
  const run = async (isKilled: boolean) => {
    const [out, state] = [scratchFolder(), scratchFolder()];
    let first: ReturnType<typeof startCli> | undefined;
    const onRound = ({ round }) => round === 3 && first?.child.kill('SIGKILL');
    const coordinator = await startCoordinator(task, { minClients: 1, out, onRound });
    const start = () =>
      startCli(['join', coordinator.url, '--data', file, '--state', state], { env: { STEELYARD_TOKEN: TOKEN } });
    if (isKilled) {
      first = start();
      await first.exited;
      expect(coordinator.status().round).toBeLessThan(12);
    }
    expect((await start().exited).code).toBe(0);
    await coordinator.finished;
    const name = readdirSync(state, { recursive: true }).find((path) => path.endsWith('.tracked.msgpack'));
    return { state: decode(readFileSync(join(state, name))).after.objective, weights: savedWeights(out) };
  };
  const calm = await run(false);
  expect(calm.state.step).toBe(120);
  expect(await run(true)).toEqual(calm);
});

test('a pool travels over sockets as it does in a simulation', async () => {
  const { task: files, files: paths } = writeFederation(
    rareRows((file) => ({ 0: 1, 1: 0 })[file] ?? 0.2),
    2,
  );
  const task = {
    ...files,
    objective: { name: 'auc', scope: 'score-pool' },
    strategy: 'fedavg',
    model: 'linear',
    rounds: 4,
  };
  const [served, simulated] = [scratchFolder(), scratchFolder()];
  const coordinator = await startCoordinator(task, { minClients: 2, out: served });
  const clients = await Promise.all(
    paths.map((path, i) =>
      enrol({ url: coordinator.url, token: TOKEN, id: `site-${i}`, data: { path }, state: false, worker: false }),
    ),
  );
  const [{ test: figures }] = await Promise.all([coordinator.finished, ...clients.map(({ finished }) => finished)]);
  await simulate(task, { out: simulated });
  expect(savedWeights(served)).toEqual(savedWeights(simulated));
  const predictions = await clients[0].predict({ path: task.test });
  expect(predictions.filter(({ prediction }, row) => prediction === `${Number(row < 24)}`).length / 120).toBe(
    figures.accuracy,
  );
});

test('a round that is done again leaves the same state, and its input as it was', async () => {
  const trainer = new Trainer(
    network,
    resolveTask({ objective: { name: 'roap', jacobianRate: 0.5 }, batchSize: 6, localSteps: 2, warmUpRounds: 0 }),
  );
  const { state } = await trainer.train({ id: 'a', data }, workOf(1));
  const copy = structuredClone(state);
  const again = () => trainer.train({ id: 'a', data, state }, workOf(2));
  expect(await again()).toEqual(await again());
  expect([state, (await again()).state.objective.step]).toEqual([copy, 4]);
});

test('state follows its rows when a file is reordered, cut or edited', async () => {
  const trainer = new Trainer(
    network,
    resolveTask({ objective: { name: 'pauc-one-way', gamma: 1e-12 }, localSteps: 1, warmUpRounds: 0 }),
  );
  const { state } = await trainer.train({ id: 'a', data }, workOf(1));
  const { logU } = state.objective.rows;
  const negatives = [8, 9, 10];
  await fc.assert(
    fc.asyncProperty(fc.shuffledSubarray([0, 1, 2, 3, 4, 5, 6, 7], { minLength: 2 }), async (kept) => {
      const edited = selectRows(data, [...negatives, ...kept]);
      edited.inputs[4 * negatives.length] += 1;
      const [changed, ...rest] = (
        await trainer.train({ id: 'a', data: edited, state }, workOf(2))
      ).state.objective.rows.logU.slice(3);
      expectClose(
        rest,
        kept.slice(1).map((row) => logU[row]),
      );
      expect(Math.abs(changed - logU[kept[0]])).toBeGreaterThan(1e-6);
    }),
    { seed: 1, numRuns: 20 },
  );
});

test('after an absence, a tracked log mean first moves as the batch has moved', async () => {
  const source = datasetOf(x, y);
  const choice = { name: 'kl-dro', temperature: 1, gamma: 1e-12 };
  const later = w0.map((weight: number) => weight + 1);
  const [first, second] = [batchOf(source, [0, 9]), batchOf(source, [1, 2, 10])];
  const valueAt = async (batch, w) => (await lossOf(network, choice, batch).evaluate(w)).value;
  const trackedAt = async (round: number, options = {}) => {
    const state = {};
    const start = lossOf(network, { ...choice, ...options }, { ...first, round: 1 }, state);
    await start.evaluate(w0);
    start.commit();
    return (await lossOf(network, { ...choice, ...options }, { ...second, round }, state).evaluate(later)).value;
  };
  const [old, now] = [await valueAt(first, w0), await valueAt(second, later)];
  expectClose(await trackedAt(2), old);
  expectClose(await trackedAt(9), old + now - (await valueAt(second, w0)));
  expectClose(await trackedAt(9, { maxAge: 3 }), now);
});

test("ap has a slope on inverted labels, and one value however short a party's class is", async () => {
  const { objective } = resolveTask({ objective: 'ap' });
  const source = datasetOf(
    [...y.keys()].map((row) => [row < 8 ? 1 : -1, 0, 0, 0]),
    y,
  );
  const at = (rows: number[], weight: number) =>
    lossOf(network, objective, batchOf(source, rows)).evaluate([weight, 0, 0, 0]);
  const negatives = [8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19];
  const full = await at([0, 1, 2, 3, ...negatives], -3);
  expectClose((await at([0, 1, ...negatives], -3)).value, full.value);
  expect(full.gradient[0]).toBeLessThan(-1);
});

test('a client with one class declines, and says why', async () => {
  const trainer = new Trainer(network, resolveTask({ objective: 'auc' }));
  const { outcome } = await trainer.train({ id: 'a', data: selectRows(data, [8, 9]) }, workOf(1));
  expect(outcome).toEqual({ declined: expect.stringMatching(/no positive rows/) });
});

test('the score pool leaves out what is malformed, and forgets a class that stays away', () => {
  const { merge } = createObjective({ name: 'auc', scope: 'score-pool', scores: 'sigmoid' }).pooling;
  const from = (positives: number[], negatives: number[], counts = [positives.length, negatives.length]) => ({
    rows: 4,
    pool: {
      positives: Float32Array.from(positives),
      negatives: Float32Array.from(negatives),
      counts: Float32Array.from(counts),
    },
  });
  const unsound = [from([Number.NaN], [0]), from([7], [0]), from([1], [0], [1e6, 1]), { rows: 4, pool: {} }];
  let pool = merge([from([0.75], [0.5, 0.25]), ...unsound], undefined);
  expect([[...pool.positives], [...pool.negatives], [...pool.counts]]).toEqual([[0.75], [0.25, 0.5], [1, 2]]);
  for (let round = 1; round <= 11; round++) {
    pool = merge([from([], [0.5])], pool);
    expect(pool.positives).toHaveLength(round <= 10 ? 1 : 0);
  }
});
