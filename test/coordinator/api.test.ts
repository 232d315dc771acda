import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/scratch.js';
import { coordinate, dial, eventually, sites, TOKEN } from './harness.js';

const GUARDED = [
  ...['status', 'task', 'history', 'clients', 'clients.csv', 'weights', 'refusals', 'model/weights.bin'].map((name) => [
    'GET',
    `/api/${name}`,
  ]),
  ...['pause', 'resume', 'revoke'].map((name) => ['POST', `/api/${name}`]),
  ['GET', '/metrics'],
];

test('only the operator token opens the API; health is public; guessing is slowed', async () => {
  const run = await coordinate();
  expect(run.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  for (const [method, path] of GUARDED) {
    for (const authorization of ['', `Bearer ${TOKEN}`]) {
      expect((await run.request(path, { method, headers: { authorization } })).status, path).toBe(401);
    }
  }
  expect(run.status().paused).toBe(false);
  const health = await fetch(`${run.url}/healthz`);
  expect(await health.json()).toEqual({ status: 'ok' });
  expect(health.headers.get('content-security-policy')).toMatch(/default-src 'none'/);
  const guess = () => run.request('/api/status', { headers: { authorization: 'Bearer guess' } });
  expect((await Promise.all(Array.from({ length: 40 }, guess))).map(({ status }) => status)).toContain(429);
});

test('a bad request is told what is wrong', async () => {
  const run = await coordinate();
  expect((await run.get('/api/history?limit=1e9')).error).toMatch(/"limit" must be at most 2000/);
  expect((await run.request('/api/clients?sort=size')).status).toBe(400);
  expect((await run.post('/api/revoke')).status).toBe(400);
  expect((await run.post('/api/revoke', { id: 'x'.repeat(10_000) })).status).toBe(413);
  expect((await run.post('/api/revoke', { id: '__proto__' })).status).toBe(404);
  expect((await run.request('/api/model/..%2Frun.sqlite')).status).toBe(404);
});

test('a pause lets the open round close, outlasts a restart, and ends on resume', async () => {
  const run = await coordinate();
  const a = dial(run.url, 'a').ready();
  const work = await a.work();
  await run.post('/api/pause');
  a.answer(work);
  await eventually(() => expect(a.inbox.at(-1)).toMatchObject({ type: 'status', phase: 'paused', round: 1 }));
  await run.close();
  const again = await coordinate({}, { out: run.out });
  dial(again.url, 'a').auto();
  await eventually(() => expect(again.status()).toMatchObject({ phase: 'paused', round: 1, clients: { online: 1 } }));
  await again.post('/api/resume');
  expect((await again.finished).rounds).toBe(3);
});

test('a long run is reported in bounded answers', async () => {
  const ids = ['=1+1', 'bb', 'ccc'];
  const run = await coordinate({ rounds: 301 }, { minClients: 3, stay: true });
  for (const id of ids) dial(run.url, id).auto();
  const summary = await run.finished;

  const { rounds } = await run.get('/api/history?limit=50');
  expect(rounds.length).toBeGreaterThan(40);
  expect(rounds.length).toBeLessThanOrEqual(50);
  expect(rounds.at(-1)).toMatchObject({ round: 301, counted: 3, validation: summary.validation });
  for (const key of ['bytesIn', 'bytesOut', 'collectMs', 'endedAt']) expect(rounds[0][key]).toBeGreaterThan(0);
  expect((await run.get('/api/history?after=299')).rounds).toMatchObject([{ round: 300 }, { round: 301 }]);

  const weights = await run.get('/api/weights?id=bb&id=nobody');
  expect(weights.rounds).toEqual([...Array.from({ length: 150 }, (_, i) => 2 * (i + 1)), 301]);
  expect(weights.clients).toHaveLength(1);
  expect(weights.clients[0].weights.at(-1)).toBeCloseTo(summary.clients[1].weight, 5);
  expect(weights.bands.at(-1).quantiles.at(-1)).toBe(Math.max(...summary.clients.map(({ weight }) => weight)));
  expect((await run.get('/api/weights?limit=2')).clients).toHaveLength(2);

  expect(await run.get('/api/clients?sort=id&reverse=true&offset=1&limit=1')).toMatchObject({
    total: 3,
    clients: [{ id: 'bb', rounds: 301 }],
  });
  expect((await run.get('/api/clients?search=CC')).total).toBe(1);
  expect(await (await run.request('/api/clients.csv')).text()).toContain(`"'=1+1"`);
  for (const name of ['model.json', 'weights.bin']) {
    const served = Buffer.from(await (await run.request(`/api/model/${name}`)).arrayBuffer());
    expect(served).toEqual(readFileSync(join(run.out, 'model', name)));
  }
  expect(await (await run.request('/metrics')).text()).toMatch(/^steelyard_replies_total{outcome="counted"} 903$/m);
  const log = readFileSync(join(run.out, 'coordinator.log'), 'utf8').trim().split('\n');
  expect(log.map((line) => JSON.parse(line)).filter(({ msg }) => msg === 'round committed')).toHaveLength(301);
});

test('the API answers while a large test set is evaluated', async () => {
  const [header, ...rows] = readFileSync(sites.test, 'utf8').trim().split('\n');
  const large = join(scratchFolder(), 'large.csv');
  writeFileSync(large, [header, ...new Array(100).fill(rows).flat()].join('\n'));
  const run = await coordinate({ test: large, testEvery: 1, model: { name: 'mlp', hidden: [512, 512] } });
  const a = dial(run.url, 'a').ready();
  a.answer(await a.work());
  await a.next('receipt');
  await eventually(() => expect(run.status().awaiting).toBeUndefined());
  expect(await run.get('/api/status')).toMatchObject({ phase: 'training', round: 0 });
});
