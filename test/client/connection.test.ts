import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:https';
import fc from 'fast-check';
import { join, RefusedError } from 'steelyard/client';
import { expect, test } from 'vitest';
import { retryDelayMs } from '../../client-sdk/session/connection.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';
import { heard, scriptedCoordinator } from './scripted-coordinator.js';

const sites = writeSites({ sites: 1, bad: 0 });
const data = { path: sites.files[0] };

test('retries stay quick through a restart, slow down in a long outage, and are spread', () => {
  fc.assert(
    fc.property(fc.nat(5000), fc.nat(1e9), fc.double({ min: 0, max: 1, noNaN: true }), (failures, outage, jitter) => {
      const delay = retryDelayMs(failures, outage, jitter);
      expect(delay).toBeGreaterThanOrEqual(100);
      expect(delay).toBeLessThanOrEqual(15_000);
      expect(retryDelayMs(failures, outage % 30_000, jitter)).toBeLessThanOrEqual(1500);
    }),
    { seed: 1 },
  );
  expect([0, 1].map((jitter) => retryDelayMs(100, 3_600_000, jitter))).toEqual([7500, 15_000]);
});

test('the secret is on disk before the coordinator is reached, and is the one that enrols', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  await coordinator.close();
  const state = scratchFolder();
  let joining: Promise<unknown>;
  await new Promise((resolve) => {
    joining = coordinator.admit({ data, state, token: 't', on: { status: ({ detail }) => detail && resolve(detail) } });
  });
  const [file] = readdirSync(state).map((name) => `${state}/${name}`);
  const { secret, version } = JSON.parse(readFileSync(file, 'utf8'));
  expect([version, statSync(file).mode & 0o777]).toEqual([1, 0o600]);

  await coordinator.listen(Number(new URL(coordinator.url).port));
  await joining;
  expect(coordinator.credentials).toEqual([
    {
      protocols: [1, 2],
      graphVersion: 1,
      encodingVersion: 4,
      maskingVersion: 1,
      privacyVersion: 1,
      transferVersion: 1,
      id: 'a',
      secret,
      token: 't',
    },
  ]);
});

test('a passing refusal is retried and a final one is not', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  coordinator.refusals.push({ code: 'busy', message: 'Full.', retry: true });
  const client = await coordinator.admit({ data });
  coordinator.send({ type: 'dismissed', refusal: { code: 'revoked', message: 'Gone\u001b[2J.', retry: false } });
  await expect(client.finished).rejects.toMatchObject({ code: 'revoked', message: 'Gone\\u001b[2J.' });

  coordinator.refusals.push({ code: 'token', message: 'Wrong token.', retry: false });
  await expect(coordinator.admit({ data })).rejects.toThrow(RefusedError);
  expect(coordinator.credentials).toHaveLength(3);
});

test('a wait for an absent coordinator ends in an abort or a timeout', async () => {
  const { url, close } = await scriptedCoordinator(sites.task);
  await close();
  const stop = new AbortController();
  const on = { status: ({ detail }) => detail && stop.abort(new Error('enough')) };
  await expect(join({ url, data, state: false, signal: stop.signal, on })).rejects.toThrow('enough');
  await expect(join({ url, data, state: false, offlineTimeoutMs: 50 })).rejects.toThrow(/out of reach for 0.05 s/);
});

test('a message that cannot be read ends the session with a reason', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  const client = await coordinator.admit({ data });
  coordinator.send({ type: 'work', work: { round: 1 } });
  await expect(client.finished).rejects.toThrow(/malformed at "work.parts"/);
});

test('a path prefix and a private authority work, and an unknown authority is refused', async () => {
  const folder = scratchFolder();
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test';
  execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'], {
    cwd: folder,
    stdio: 'ignore',
  });
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(`${folder}/${name}`, 'utf8'));
  const coordinator = await scriptedCoordinator(sites.task, { http: createServer({ key, cert }), prefix: '/a/b' });
  const url = coordinator.url.replace('http', 'https');
  await expect(coordinator.admit({ url, data })).rejects.toThrow(/certificate .* is not trusted.*--ca/);
  await coordinator.admit({ url, data, ca: cert });
  expect((await coordinator.ask(1)).type).toBe('reply');
});

test('a model of 10 MB travels both ways', async () => {
  const coordinator = await scriptedCoordinator({
    ...sites.task,
    model: { name: 'mlp', hidden: [1600, 1600] },
    localSteps: 1,
    batchSize: 4,
  });
  await coordinator.admit({ data });
  expect((await coordinator.ask(1)).reply.move.byteLength).toBeGreaterThan(1e7);
});

test.each([true, false])('heartbeats are answered during a round that has no end (worker: %s)', async (worker) => {
  const coordinator = await scriptedCoordinator(
    { ...sites.task, localSteps: 1e6, batchSize: 120 },
    { pingInterval: 20 },
  );
  const client = await coordinator.admit({ data, worker });
  coordinator.give(1);
  await heard(client, 'progress');
  for (let beat = 0; beat < 5; beat++) await coordinator.heartbeat();
  expect([client.status.phase, coordinator.connections]).toEqual(['training', 1]);
});

test.each([
  [{ url: 'localhost:8080' }, /starts with http/],
  [{ data: undefined }, /needs "data"/],
  [{ id: 'a\nb' }, /cannot be an id/],
  [{ data: { path: '/no/such.csv' } }, /no such file/],
  [{ data: 7 }, /must be CSV text/],
  [{ data: [{ f0: () => 1 }] }, /plain values/],
  [{ engine: 'wsam' }, /no engine "wsam"/],
  [{ state: sites.validation }, /is a file, not a folder/],
])('bad options are refused: %o', async (options, message) => {
  const coordinator = await scriptedCoordinator(sites.task);
  await expect(coordinator.admit({ data, ...options })).rejects.toThrow(message);
  expect(coordinator.inbox).toEqual([]);
});
