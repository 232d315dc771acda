import { readFileSync } from 'node:fs';
import { join } from 'steelyard/client';
import { expect, test } from 'vitest';
import { writeSites } from '../support/sites.js';
import { heard, scriptedCoordinator } from './scripted-coordinator.js';

const sites = writeSites({ sites: 1, bad: 0, classes: ['no', 'yes'] });
const text = readFileSync(sites.files[0], 'utf8');
const [header, ...lines] = text.trim().split('\n');
const cells = lines.map((line) => line.split(','));
const rows = cells.map((row) => Object.fromEntries(header.split(',').map((name, i) => [name, row[i]])));
const inputs = Float32Array.from(cells.flatMap((row) => row.slice(0, -1)).map(Number));

test('every form of the same rows gives the same reply, on either thread', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  const forms = [
    { path: sites.files[0] },
    text,
    new Blob([text]),
    rows,
    { inputs, labels: rows.map((row) => row.kind) },
  ];
  const moves = [];
  for (const options of [...forms.map((data) => ({ data })), { data: text, worker: false }]) {
    const client = await coordinator.admit(options);
    moves.push([...(await coordinator.ask(1)).reply.move]);
    expect(client.rows).toBe(120);
    await client.leave();
  }
  expect(Math.hypot(...moves[0])).toBeGreaterThan(0.01);
  for (const move of moves) expect(Math.hypot(...move.map((value, i) => value - moves[0][i]))).toBeLessThan(1e-5);
});

test('events tell the whole story of a run', async () => {
  const coordinator = await scriptedCoordinator({ ...sites.task, rounds: 1 });
  const events = { status: [], round: [], progress: [], weight: [], note: [] };
  const on = Object.fromEntries(Object.entries(events).map(([name, list]) => [name, (event) => list.push(event)]));
  const client = await coordinator.admit({ data: `${text}1,1,1,1,1,1,\n`, on });
  coordinator.send({ type: 'status', phase: 'waiting', round: 0, rounds: 1, awaiting: '2 of 4 clients' });
  const { reply } = await coordinator.ask(1);
  coordinator.finish();
  expect(await client.finished).toEqual({ completed: true, rounds: 1, weight: 0.25 });
  expect(events.status.map(({ phase, detail }) => detail ?? phase).join()).toBe(
    'connecting,preparing,waiting,2 of 4 clients,training,2 of 4 clients,finished',
  );
  expect(events.round).toMatchObject([{ round: 1, verdict: 'counted', loss: reply.loss }]);
  expect(events.round[0].bytesSent).toBeGreaterThan(3 * reply.move.byteLength);
  expect(events.progress.at(-1)).toEqual({ round: 1, done: 10, total: 10 });
  expect(events.weight).toEqual([{ round: 1, weight: 0.25 }]);
  expect(events.note).toEqual([expect.stringMatching(/without a label/)]);
});

test('pause gives up the round in hand, also across a reconnection, until resume', async () => {
  const coordinator = await scriptedCoordinator({ ...sites.task, localSteps: 1e6 });
  const client = await coordinator.admit({ data: text });
  coordinator.give(1);
  await heard(client, 'progress');
  client.pause();
  expect((await coordinator.next('ready')).ready).toBe(false);
  expect(await coordinator.next('decline')).toMatchObject({ round: 1, reason: 'it is paused' });
  coordinator.hangUp();
  await heard(client, 'status', ({ phase }) => phase === 'paused');
  expect((await coordinator.ask(1)).reason).toBe('it is paused');
  expect(coordinator.inbox).toEqual([]);
  client.resume();
  expect((await coordinator.next('ready')).ready).toBe(true);
  coordinator.give(1);
  await heard(client, 'progress');
});

test('mayTrain is asked before a round, and again until it agrees', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  let charging = true;
  await coordinator.admit({ data: text, mayTrain: async () => charging });
  charging = false;
  expect((await coordinator.ask(1)).reason).toMatch(/may not train/);
  expect((await coordinator.next('ready')).ready).toBe(false);
  charging = true;
  expect((await coordinator.next('ready')).ready).toBe(true);
  expect((await coordinator.ask(1)).type).toBe('reply');
});

test('an abort ends a round in progress', async () => {
  const coordinator = await scriptedCoordinator({ ...sites.task, localSteps: 1e6 });
  const stop = new AbortController();
  const client = await coordinator.admit({ data: text, signal: stop.signal });
  coordinator.give(1);
  await heard(client, 'progress');
  stop.abort();
  await expect(client.finished).rejects.toMatchObject({ name: 'AbortError' });
  expect(client.status.phase).toBe('stopped');
});

test('rows can grow between rounds, and rows that do not fit leave the old ones', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  const client = await coordinator.admit({ data: rows.slice(0, 50) });
  expect((await coordinator.ask(1)).reply.rows).toBe(50);
  await client.setData(rows);
  await expect(client.setData([{ ...rows[0], kind: 'perhaps' }])).rejects.toThrow(/perhaps/);
  expect((await coordinator.ask(2)).reply.rows).toBe(120);
});

test('predict fetches the model once a round, and needs no labels and no coordinator afterwards', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  const client = await coordinator.admit({ data: text });
  const both = Promise.all([client.predict(text), client.predict({ inputs })]);
  await coordinator.next('get-model');
  coordinator.send({ type: 'model', round: 0, weights: coordinator.weights.map(() => 0) });
  const even = { prediction: 'no', score: 0.5, probabilities: { no: 0.5, yes: 0.5 } };
  expect((await both).flat()).toEqual(Array(240).fill(even));
  await client.predict(text);
  expect(coordinator.inbox).toEqual([]);
  coordinator.finish();
  await client.finished;
  expect((await client.predict(text))[0].score).not.toBe(0.5);
  await expect(client.predict({ inputs: inputs.subarray(1) })).rejects.toThrow(/rows of 6/);
});

test('a client that returns to a finished run gets its result and the model', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  coordinator.greeting.push({ type: 'finished', round: 300, weight: 0.5, weights: coordinator.weights });
  const client = await join({ url: coordinator.url, data: text, state: false });
  expect(await client.finished).toEqual({ completed: true, rounds: 300, weight: 0.5 });
  expect(await client.predict(text)).toHaveLength(120);
  await client.leave();
});
