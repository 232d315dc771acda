import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Manager } from 'socket.io-client';
import { describe, expect, test } from 'vitest';
import type { Work } from '../../shared/round/work.js';
import { savedWeights } from '../support/cli.js';
import { isThere } from '../support/needs.js';
import { scratchFolder } from '../support/scratch.js';
import { coordinate, dial, eventually, OPERATOR, secretOf, sites, TOKEN } from './harness.js';

type Peer = ReturnType<typeof dial>;

describe('at the door', () => {
  test.each([
    ['a wrong token', { token: 'guess' }, 'token'],
    ['no token', { token: undefined }, 'token'],
    ["the operator's token", { token: OPERATOR }, 'token'],
    ['a short secret', { secret: 'abc' }, 'credentials'],
    ['an id that steers terminals', { id: '\u001b[2J' }, 'credentials'],
    ['an id that is no text', { id: {} }, 'credentials'],
    ['an unknown protocol', { protocols: [999] }, 'protocol'],
  ])('%s is refused, and told nothing of the run', async (_, auth, code) => {
    const run = await coordinate();
    const stranger = dial(run.url, 'stranger', auth);
    expect(await stranger.verdict).toMatchObject({ code, retry: false });
    expect(stranger.inbox).toEqual([]);
    expect(run.status().clients.enrolled).toBe(0);
    expect((await run.get('/api/refusals')).refusals).toMatchObject([{ code }]);
  });

  test("nobody can take another's id, online or not, and without the token nobody learns that it exists", async () => {
    const run = await coordinate();
    const owner = dial(run.url, 'a');
    await owner.verdict;
    const secret = secretOf('thief');
    expect(await dial(run.url, 'a', { secret }).verdict).toMatchObject({ code: 'id-taken' });
    expect(await dial(run.url, 'a', { secret, token: 'guess' }).verdict).toMatchObject({ code: 'token' });
    expect(owner.socket.connected).toBe(true);
    await run.close();
    const again = await coordinate({}, { out: run.out });
    expect(await dial(again.url, 'a', { secret }).verdict).toMatchObject({ code: 'id-taken' });
  });

  test('a second connection of a client replaces the first', async () => {
    const run = await coordinate();
    const old = dial(run.url, 'a').ready();
    await old.work();
    dial(run.url, 'a').auto();
    expect((await old.next('dismissed')).refusal).toMatchObject({ code: 'replaced', retry: false });
    expect((await run.finished).clients).toMatchObject([{ id: 'a', rounds: 3 }]);
  });

  test('a revoked client loses its connection, its weight and its secret, also after a restart', async () => {
    const run = await coordinate({}, { minClients: 2 });
    const [a, b] = ['a', 'b'].map((id) => dial(run.url, id).ready());
    a.answer(await a.work());
    expect((await run.post('/api/revoke', { id: 'b' })).status).toBe(200);
    expect((await b.next('dismissed')).refusal.code).toBe('revoked');
    await a.work();
    await run.close();
    const again = await coordinate({}, { out: run.out });
    expect(await dial(again.url, 'b').verdict).toMatchObject({ code: 'revoked', retry: false });
    dial(again.url, 'a').auto();
    expect((await again.finished).clients).toMatchObject([{ id: 'a', weight: 1 }]);
  });

  test('pages may connect only from its own origin or a listed one', async () => {
    const run = await coordinate({}, { origins: ['https://app.example'] });
    const from = (origin: string) => dial(run.url, origin, {}, { extraHeaders: { origin } }).verdict;
    for (const origin of [run.url, 'https://app.example']) expect(await from(origin)).toBe('admitted');
    for (const origin of ['https://app.example.test', 'http://app.example', 'null']) {
      expect(await from(origin)).toMatchObject({ code: 'origin' });
      expect((await run.request('/api/status', { headers: { origin } })).status).toBe(403);
    }
    const allowed = await run.request('/api/status', { headers: { origin: 'https://app.example' } });
    expect(allowed.headers.get('access-control-allow-origin')).toBe('https://app.example');
  });

  test.each([
    [{ maxClients: 2 }, { code: 'full', retry: false }],
    [{ enrolmentsPerMinute: 2 }, { code: 'busy', retry: true }],
  ])('enrolments stop at %o, and the enrolled still get in', async (limit, refusal) => {
    const run = await coordinate({}, limit);
    for (const id of ['a', 'b']) await dial(run.url, id).verdict;
    expect(await dial(run.url, 'c').verdict).toMatchObject(refusal);
    expect(await dial(run.url, 'a').verdict).toBe('admitted');
  });

  test('connections stop at their limit', async () => {
    const run = await coordinate({}, { maxConnections: 2 });
    for (const id of ['a', 'b']) expect(await dial(run.url, id).verdict).toBe('admitted');
    expect(await dial(run.url, 'c').verdict).toBe('unreachable');
  });

  test('an address that guesses is slowed, but not its enrolled clients nor, behind a proxy, other addresses', async () => {
    const run = await coordinate({}, { trustProxy: true });
    const from = (address: string, id: string, token: string) =>
      dial(run.url, id, { token }, { extraHeaders: { 'x-forwarded-for': `${token}, ${address}` } }).verdict;
    await from('one', 'a', TOKEN);
    const guesses = await Promise.all(Array.from({ length: 60 }, (_, i) => from('one', 'x', `guess${i}`)));
    expect(guesses).toContainEqual(expect.objectContaining({ code: 'busy', retry: true }));
    expect(await from('one', 'a', TOKEN)).toBe('admitted');
    expect(await from('two', 'b', TOKEN)).toBe('admitted');
  });

  test('a client that reconnects without end is slowed', async () => {
    const run = await coordinate();
    const verdicts = await Promise.all(Array.from({ length: 60 }, () => dial(run.url, 'a').verdict));
    expect(verdicts).toContainEqual(expect.objectContaining({ code: 'busy' }));
  });

  test('a connection that sends much before it is admitted is cut off', async () => {
    const run = await coordinate();
    const manager = new Manager(run.url, { transports: ['websocket'], reconnection: false });
    await new Promise<void>((resolve) => manager.on('open', resolve));
    const closed = new Promise((resolve) => manager.on('close', resolve));
    let answered = false;
    manager.on('packet', () => {
      answered = true;
    });
    manager.engine.write(`0${JSON.stringify({ padding: 'x'.repeat(40_000) })}`);
    await closed;
    expect(answered).toBe(false);
  });
});

describe('bad replies', () => {
  const filled = (work: Work, value: number) => work.weights.map(() => value);
  const CASES: [string, (peer: Peer, work: Work) => void, RegExp][] = [
    ['too short', (peer, work) => peer.answer(work, { move: work.weights.slice(1) }), /move has \d+ numbers/],
    ['empty', (peer, work) => peer.answer(work, { gradient: new Float32Array() }), /has 0 numbers/],
    ['incomplete', (peer, work) => peer.answer(work, { move: undefined }), /move is missing/],
    ['NaN', (peer, work) => peer.answer(work, { move: filled(work, Number.NaN) }), /not finite/],
    ['infinite', (peer, work) => peer.answer(work, { loss: Number.POSITIVE_INFINITY }), /not finite/],
    ['without rows', (peer, work) => peer.answer(work, { rows: 0 }), /row count/],
    ['of the wrong type', (peer, work) => peer.answer(work, { move: [...work.weights] }), /malformed at "reply.move"/],
    ['no MessagePack', (peer) => peer.socket.emit('message', Uint8Array.of(0xdd, 255, 255, 255, 255)), /decoded/],
    ['text', (peer) => peer.socket.emit('message', 'hello'), /not binary/],
    ['an event named error', (peer) => peer.socket.emit('error', 'hello'), /not binary/],
  ];

  async function modelAfter(misbehave: (peer: Peer, work: Work) => void) {
    const run = await coordinate({}, { minClients: 2 });
    dial(run.url, 'good').auto();
    const bad = dial(run.url, 'bad').auto((work) => misbehave(bad, work));
    await run.finished;
    return { weights: savedWeights(run.out), receipt: await bad.next('receipt') };
  }

  test.each(CASES)('one that is %s is refused with a reason, and never reaches the model', async (_, send, reason) => {
    const declined = await modelAfter((peer, { round }) => peer.send({ type: 'decline', round, reason: '' }));
    const { weights, receipt } = await modelAfter(send);
    expect(receipt).toMatchObject({ verdict: 'refused', reason: expect.stringMatching(reason) });
    expect(weights).toEqual(declined.weights);
  });

  test('an oversized one costs the connection, and the client is told why on its return', async () => {
    const run = await coordinate();
    const big = dial(run.url, 'big').ready();
    big.answer(await big.work(), { move: new Float32Array(100_000) });
    await big.closed;
    const receipt = await dial(run.url, 'big').next('receipt');
    expect(receipt).toMatchObject({ verdict: 'refused', reason: expect.stringMatching(/larger than the limit/) });
    expect((await run.client('big')).problem.kind).toBe('refused');
  });

  test('a flood of messages, or of packets that are none, costs the connection', async () => {
    const run = await coordinate();
    const [flood, stray] = ['flood', 'stray'].map((id) => dial(run.url, id));
    await Promise.all([flood.verdict, stray.verdict]);
    for (let i = 0; i < 1000; i++) flood.send({ type: 'get-model' });
    expect((await flood.next('dismissed')).refusal).toMatchObject({ code: 'rate', retry: true });
    for (let i = 0; i < 20; i++) stray.socket.io.engine.write('0/nowhere,');
    await stray.closed;
  });

  test('NaN from every member ends the run as diverged, but not NaN from one that was left alone', async () => {
    const run = await coordinate({}, { minClients: 2 });
    let asked = 0;
    const spoil = (peer: Peer) => (work: Work) => peer.answer(work, { loss: Number.NaN + asked++ });
    const [a, b] = ['a', 'b'].map((id) => dial(run.url, id));
    for (const peer of [a.ready(), b.ready()]) peer.answer(await peer.work());
    const second = await a.work();
    b.socket.disconnect();
    a.auto(spoil(a));
    spoil(a)(second);
    await eventually(() => expect(asked).toBeGreaterThan(3));
    const back = dial(run.url, 'b');
    back.auto(spoil(back));
    await expect(run.finished).rejects.toThrow(/diverged in round 2/);
    expect((await a.next('dismissed')).refusal).toMatchObject({ code: 'failed', retry: false });
  });
});

test('no token or secret is in the run folder, and no validation row or path reaches a client', async () => {
  const run = await coordinate({}, { operatorToken: undefined });
  await dial(run.url, 'stranger', { token: 'a-mistyped-token' }).verdict;
  const a = dial(run.url, 'a').auto();
  await run.finished;
  const files = readdirSync(run.out, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const stored = files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'latin1')).join();
  expect(stored).toContain('"msg":"connection refused"');
  for (const secret of [TOKEN, run.operatorToken, secretOf('a'), 'mistyped']) expect(stored).not.toContain(secret);
  const heard = Buffer.concat(a.heard);
  expect(heard.includes(sites.folder)).toBe(false);
  const { briefing } = await a.next('briefing');
  expect(JSON.stringify(briefing.encoding).length).toBeLessThan(readFileSync(sites.validation).length / 4);
  expect(heard.length).toBeLessThan(readFileSync(sites.validation).length);
});

test.each([
  [{ operatorToken: TOKEN }, /every client an operator/],
  [{ origins: ['*'] }, /must be an origin/],
  [{ maxClients: 2, minClients: 3 }, /could never start/],
  [{ tls: { cert: sites.test, key: sites.test } }, /not a matching pair/],
])('the settings %o are refused', async (options, message) => {
  await expect(coordinate({}, options)).rejects.toThrow(message);
});

test.runIf(isThere('openssl', spawnSync('openssl', ['version']).status === 0))('it speaks TLS', async () => {
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(scratchFolder(), name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -days 1'.split(' ');
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...request, ...names, '-out', cert, '-keyout', key], { stdio: 'ignore' });
  const run = await coordinate({}, { tls: { cert, key } });
  expect(await dial(run.url.replace('https:', 'http:'), 'plain').verdict).toBe('unreachable');
  dial(run.url, 'a', {}, { ca: readFileSync(cert) }).auto();
  expect((await run.finished).rounds).toBe(3);
});
