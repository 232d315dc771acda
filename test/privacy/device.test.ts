import { readdirSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { expect, test } from 'vitest';
import { DECLINES } from '../../shared/privacy/disclosure.js';
import { scriptedCoordinator } from '../client/scripted-coordinator.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

const sites = writeSites();
const privacy = { unit: 'row', epsilon: 2, delta: 1e-5 };
const task = { ...sites.task, model: 'linear', rounds: 3, localSteps: 2, batchSize: 16, privacy };
const options = { data: { path: sites.files[1] }, worker: false };
/** Rows that fail the test if they are ever read. */
const unread = new Proxy([], {
  get: (_, key) => (key === 'path' || key === 'then' ? undefined : expect.unreachable()),
});

async function ask(coordinator, round: number, more = {}) {
  coordinator.send({ type: 'work', work: { round, parts: ['move'], weights: coordinator.weights, ...more } });
  const answer = await coordinator.next('reply', 'decline');
  coordinator.send({ type: 'receipt', round, verdict: 'counted' });
  return answer.reply ?? answer.reason;
}

test('a device sends a noisy move and count, and nothing else that it is asked for', async () => {
  const coordinator = await scriptedCoordinator(task);
  const client = await coordinator.admit({ ...options, worker: true });
  for (const parts of [['gradient'], ['move', 'product'], ['move', 'drift'], []]) {
    expect(await ask(coordinator, 1, { parts, dual: coordinator.weights })).toBe(DECLINES.otherParts);
  }
  const first = await ask(coordinator, 1);
  expect(
    Object.keys(first)
      .filter((key) => first[key] !== undefined)
      .sort(),
  ).toEqual(['loss', 'move', 'rows']);
  expect(first.loss).toBe(0);
  const extras = {
    labelWeights: [9, 0, 0],
    wantsLabelStatistics: true,
    rowInspection: {},
    pool: { scores: coordinator.weights },
  };
  expect(await ask(coordinator, 1, extras)).toEqual(first);
  expect((await ask(coordinator, 2)).rows).toBe(first.rows);

  const measured = new Promise((resolve) => client.on('metrics', resolve));
  coordinator.send({ type: 'finished', round: 3, weight: 1, weights: coordinator.weights, wantsMetrics: true });
  expect(await measured).toMatchObject({ sent: false });
  await client.finished;
  expect(coordinator.inbox).toEqual([]);
});

test("the noise is not the task's seed's", async () => {
  const moves = [];
  for (const _ of [1, 2]) {
    const coordinator = await scriptedCoordinator(task);
    await coordinator.admit(options);
    moves.push((await ask(coordinator, 1)).move);
  }
  expect(moves[0]).not.toEqual(moves[1]);
});

test('the account outlives the process, charges a round again unless its bytes are the same, and stops', async () => {
  const coordinator = await scriptedCoordinator(task);
  const spent: number[] = [];
  const state = scratchFolder();
  const start = () => coordinator.admit({ ...options, state, on: { privacy: ({ epsilon }) => spent.push(epsilon) } });
  let client = await start();
  const first = await ask(coordinator, 1);
  await client.leave();
  client = await start();
  expect(await ask(coordinator, 1)).toEqual(first);
  const other = { weights: coordinator.weights.map((w) => 2 * w) };
  expect((await ask(coordinator, 1, other)).move).not.toEqual(first.move);
  const last = await ask(coordinator, 1);
  expect(last.move).not.toEqual(first.move);
  await client.leave();
  client = await start();
  expect(await ask(coordinator, 2)).toBe(DECLINES.spent);
  expect(await ask(coordinator, 1)).toEqual(last);
  expect(spent[1]).toBe(spent[0]);
  expect(spent[2]).toBeGreaterThan(spent[1]);
  expect(spent.slice(3)).toEqual(Array(3).fill(expect.closeTo(2, 2)));
  expect(Math.max(...spent)).toBeLessThanOrEqual(2);
  await client.leave();

  coordinator.run = 'second';
  await expect(coordinator.admit({ data: unread, worker: false, state, maxEpsilon: 3 })).rejects.toThrow(
    'have spent 2 already',
  );
  await (await coordinator.admit({ ...options, state, maxEpsilon: 4 })).leave();

  const [record] = readdirSync(state).filter((name) => name.includes('privacy-1'));
  writeFileSync(joinPath(state, record), 'torn');
  await expect(start()).rejects.toThrow('is damaged');
});

test.each([
  [{ privacy: undefined }, { maxEpsilon: 5 }, 'no differential privacy'],
  [{ privacy: { ...privacy, unit: 'client', clipNorm: 1 } }, { maxEpsilon: 5 }, 'only client-level privacy'],
  [{}, { maxEpsilon: 1.9 }, 'asks for epsilon 2, and this client allows 1.9'],
  [{ privacy: { ...privacy, delta: 0.05, clipNorm: 1 } }, { maxEpsilon: 5 }, 'asks for delta 5e-2'],
  [{ privacy: { ...privacy, epsilon: -1, clipNorm: 1 } }, { maxEpsilon: 5 }, '"epsilon" must be at least'],
  [{ privacy: { ...privacy, clipNorm: 0 } }, {}, '"clipNorm" must be at least'],
  [{}, { maxEpsilon: Number.NaN }, '"maxEpsilon" must be a number'],
  [{}, { maxEpsilon: null }, '"maxEpsilon" must be a number'],
  [{}, { holdBack: 0.2 }, 'holding rows back'],
  [{ objective: { name: 'auc' } }, {}, 'the objective "auc"'],
  [{ optimizer: { name: 'storm' } }, {}, 'the optimizer "storm"'],
  [{ strategy: { name: 'scaffold' } }, {}, 'the strategy "scaffold"'],
])('a device refuses %j with %j before it reads a row', async (patch, owner, reason) => {
  const { url, inbox } = await scriptedCoordinator(task, { patch });
  await expect(join({ url, data: unread, state: false, worker: false, ...owner })).rejects.toThrow(reason);
  expect(inbox).toEqual([]);
});

test('a device leaves a coordinator that drops the privacy on a later connection', async () => {
  const coordinator = await scriptedCoordinator(task);
  const client = await coordinator.admit(options);
  const briefing = { ...coordinator.briefing, task: { ...coordinator.briefing.task, privacy: undefined } };
  coordinator.send({ type: 'briefing', protocol: 1, run: coordinator.run, briefing });
  coordinator.give(1);
  await expect(client.finished).rejects.toThrow('The task of this private run has changed');
  expect(coordinator.inbox).toEqual([]);
});
