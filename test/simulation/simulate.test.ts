import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { savedWeights } from '../support/cli.js';
import { writeSites } from '../support/sites.js';

test('with no settings, permuted sites lose their weight and accuracy is near that of the good sites', async () => {
  const { task, badIds } = writeSites({ sites: 20, bad: 8, classes: ['a', 'b', 'c', 'd'], rows: 60 });
  const learned = await simulate(task);
  const faults = [{ name: 'flipped-labels', clients: badIds }];
  const oracle = await simulate({
    ...task,
    strategy: 'fedavg',
    simulation: { ...task.simulation, faults, oracle: true },
  });
  expect(oracle.clients).toHaveLength(12);
  const onBad = learned.clients
    .filter(({ id }) => badIds.includes(id))
    .reduce((total, { weight }) => total + weight, 0);
  expect(onBad).toBeLessThanOrEqual(0.02);
  expect(learned.test?.accuracy).toBeGreaterThanOrEqual(Number(oracle.test?.accuracy) - 0.015);
});

const STRATEGIES = ['primal-dual', 'primal-dual-paper', 'first-order', 'scaffold'];

test.each(STRATEGIES)(
  '%s: one seed gives the same bits for any number of workers, and another does not',
  async (strategy) => {
    const { task, folder } = writeSites({ sites: 7, bad: 2 });
    const run = async (workers: number, seed: number) => {
      const out = join(folder, `run-${workers}-${seed}`);
      const summary = await simulate(
        { ...task, strategy, seed, rounds: 12, participation: { fraction: 0.6 } },
        { workers, out },
      );
      return { summary, weights: savedWeights(out) };
    };
    const alone = await run(1, 0);
    expect(await run(3, 0)).toEqual(alone);
    expect((await run(1, 1)).weights).not.toEqual(alone.weights);
    expect(new Set(alone.summary.clients.map(({ rounds }) => rounds)).size).toBeGreaterThan(1);
  },
);

test('a cohort has the size that the task asks for, over-selection or not', async () => {
  const { task } = writeSites({ sites: 9 });
  const tallies: number[][] = [];
  const participation = { size: 4, overSelection: 0.5 };
  await simulate(
    { ...task, rounds: 3, participation },
    { onRound: ({ invited, counted }) => tallies.push([invited, counted]) },
  );
  expect(tallies).toEqual(new Array(3).fill([6, 4]));
});

test('a quorum that cannot be met ends the simulation with the reason', async () => {
  const { task } = writeSites({ sites: 2 });
  await expect(simulate({ ...task, participation: { quorum: 3 } })).rejects.toThrow(/got 2 of the 3 usable replies/);
});

test('a signal stops a simulation between rounds', async () => {
  const controller = new AbortController();
  const options = { signal: controller.signal, onRound: () => controller.abort(new Error('enough')) };
  await expect(simulate(writeSites().task, options)).rejects.toThrow('enough');
});

test('rows without a label reach no client, and shift no other row', async () => {
  const { test: train, validation } = writeSites();
  appendFileSync(train, '1,2,3,4,5,6,\n'.repeat(30));
  const notes: string[] = [];
  const simulation = { train, partition: { name: 'iid', clients: 3 } };
  const { clients } = await simulate(
    { validation, label: 'kind', rounds: 1, simulation },
    { onNote: (note) => notes.push(note) },
  );
  expect(clients.map(({ rows }) => rows)).toEqual([200, 200, 200]);
  expect(notes).toContainEqual(expect.stringMatching(/30 of 630 rows have no label/));
});

test('a promise from onRound holds the next round back, and its rejection ends the run', async () => {
  const events: string[] = [];
  const onRound = async ({ round }) => {
    events.push(`round ${round}`);
    for (let turn = 0; turn < 5; turn++) await setImmediate();
    events.push('done');
    if (round === 2) throw new Error('enough');
  };
  await expect(simulate({ ...writeSites().task, rounds: 5 }, { onRound })).rejects.toThrow('enough');
  expect(events).toEqual(['round 1', 'done', 'round 2', 'done']);
});

test.each([1, 2])(
  'with %i workers a reply that is not finite is refused, even while the dual is zero',
  async (workers) => {
    const { task, ids } = writeSites({ bad: 0 });
    const faults = [{ name: 'scaled-update', factor: 1e300, clients: [ids[0]] }];
    const { clients } = await simulate({ ...task, rounds: 3, simulation: { ...task.simulation, faults } }, { workers });
    expect(clients.map(({ rounds }) => rounds)).toEqual([0, 3, 3, 3]);
  },
);
