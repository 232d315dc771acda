import { once } from 'node:events';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openCoordinator } from '../../dist/server/serve.js';
import { encode } from '../../shared/protocol/codec.js';
import { tcpRelay } from '../../simulations/support/tcp-relay.js';
import { scratchFolder } from '../support/scratch.js';
import { coordinate, dial, LARGE, replyTo, sites, TOKEN } from './harness.js';

async function relayTo(url: string, faults: object) {
  const relay = await tcpRelay([url], faults);
  onTestFinished(() => relay.close());
  return relay;
}

async function device(url: string, on = {}, id = 'a') {
  const client = await join({ url, token: TOKEN, id, data: { path: sites.files[0] }, state: false, worker: false, on });
  onTestFinished(() => client.leave());
  return client;
}

test('a client finishes its rounds through a link that breaks more often than once a message', async () => {
  const task = { ...LARGE, rounds: 2 };
  const [direct, broken] = await Promise.all([coordinate(task), coordinate(task)]);
  const relay = await relayTo(broken.url, { breakEveryBytes: 100_000 });
  const events = [];
  const clients = await Promise.all([
    device(direct.url),
    device(relay.url, { transfer: (event) => events.push(event) }),
  ]);
  for (const client of clients) expect(await client.finished).toMatchObject({ completed: true, rounds: 2 });

  const [expected, summary] = await Promise.all([direct.finished, broken.finished]);
  expect(summary.clients).toEqual(expected.clients);
  expect(summary.validation).toEqual(expected.validation);
  expect(relay.connections).toBeGreaterThan(10);
  const ended = events.filter(({ done, total }) => done === total).map(({ direction, kind }) => `${direction} ${kind}`);
  const round = ['download work', 'upload reply'];
  expect(ended).toEqual(['download briefing', ...round, ...round, 'download finished']);
});

test('an upload that takes three times the ping timeout is counted, where a whole message is cut off', async () => {
  const pingTimeoutMs = 900;
  const open = async () => {
    const options = { out: joinPath(scratchFolder(), 'run'), port: 0, minClients: 1, token: TOKEN };
    const { handle } = await openCoordinator({ ...sites.task, ...LARGE }, options, undefined, { pingTimeoutMs });
    onTestFinished(() => handle.close());
    return { handle, relay: await relayTo(handle.url, { uploadBytesPerSecond: 70_000 }) };
  };
  const [chunked, whole] = await Promise.all([open(), open()]);
  const older = dial(whole.relay.url, 'older').auto();
  const times = [];
  const client = await device(chunked.relay.url, {
    transfer: ({ direction }) => direction === 'upload' && times.push(performance.now()),
  });
  await client.finished;
  expect((await chunked.handle.finished).clients[0].rounds).toBe(1);
  expect(times.at(-1) - times[0]).toBeGreaterThan(3 * pingTimeoutMs);

  await older.closed;
  expect(whole.handle.status().round).toBe(0);
});

test('clients of protocols 1 and 2 get whole messages beside one that gets chunks', async () => {
  const { url, finished } = await coordinate(LARGE, { minClients: 3 });
  const frames = [];
  for (const protocol of [1, 2]) {
    const peer = dial(url, `protocol ${protocol}`, { protocols: [protocol] }).auto();
    peer.socket.on('transfer', (frame) => frames.push(frame));
  }
  await (await device(url)).finished;
  expect((await finished).clients.map(({ rounds }) => rounds)).toEqual([1, 1, 1]);
  expect(frames).toEqual([]);
});

test('a pause ends an upload', async () => {
  const { url, status } = await coordinate(LARGE);
  const relay = await relayTo(url, { uploadBytesPerSecond: 100_000 });
  const client = await device(relay.url);
  const last = await new Promise((resolve) =>
    client.on('transfer', (event) => {
      if (event.cancelled) resolve(event);
      else if (event.direction === 'upload') client.pause();
    }),
  );
  expect(last).toMatchObject({ direction: 'upload', kind: 'reply' });
  await expect.poll(() => status().clients['not-ready'], { timeout: 60_000 }).toBe(1);
  expect(status().round).toBe(0);
});

describe('a client that is written from the page', () => {
  /** Its model is small, so that only its own uploads go in chunks. */
  async function uploader(url: string, hasWork = true) {
    const peer = dial(url, 'a', { transferVersion: 1 });
    expect((await once(peer.socket, 'transfer'))[0]).toEqual({
      type: 'limits',
      version: 1,
      wholeBytes: 65_536,
      delayMs: 5000,
    });
    const work = hasWork ? await peer.ready().work() : undefined;
    const bytes = work ? encode({ type: 'reply', round: 1, reply: replyTo(work) }) : new Uint8Array(100);
    const emit = (frame: unknown) => peer.socket.emit('transfer', frame);
    const acked = async (frame: object) => (await once(emit(frame), 'transfer'))[0].offset;
    const offer = { type: 'offer', serial: 1, id: 'first', kind: 'reply', size: bytes.length };
    const chunk = (offset: number, end?: number) => ({ type: 'chunk', offset, bytes: bytes.subarray(offset, end) });
    return { peer, emit, acked, offer, chunk };
  }

  test('resumes the upload with the same id, and starts one with another id afresh', async () => {
    const { url } = await coordinate();
    for (const [id, offset] of [
      ['first', 0],
      ['first', 10],
      ['second', 0],
    ] as const) {
      const { acked, offer, chunk, peer } = await uploader(url);
      expect(await acked({ ...offer, id })).toBe(offset);
      expect(await acked(chunk(offset, offset + 10))).toBe(offset + 10);
      peer.crash();
    }
    const { acked, offer, chunk, peer } = await uploader(url);
    expect(await acked({ ...offer, id: 'second' })).toBe(10);
    expect(await acked(chunk(10))).toBe(offer.size);
    expect(await peer.next('receipt')).toMatchObject({ verdict: 'counted' });
  });

  test.each([
    ['is too large', true, ({ offer }) => [{ ...offer, size: 2 ** 40 }], /larger than the limit/],
    ['answers nothing', false, ({ offer }) => [offer], /was not requested/],
    ['overlaps another', true, ({ offer }) => [offer, offer], /during another/],
    ['has a gap', true, ({ offer, chunk }) => [offer, chunk(1)], /does not continue/],
    ['outgrows its offer', true, ({ offer, chunk }) => [{ ...offer, size: 5 }, chunk(0)], /too long/],
    ['is no frame', true, () => [null], /malformed/],
  ])('is cut off, and then told why, if its transfer %s', async (_, hasWork, frames, reason) => {
    const { url } = await coordinate();
    const client = await uploader(url, hasWork);
    for (const frame of frames(client)) client.emit(frame);
    await client.peer.closed;
    expect(await dial(url, 'a').next('receipt')).toMatchObject({
      verdict: 'refused',
      reason: expect.stringMatching(reason),
    });
  });

  test('is dismissed if it floods the coordinator with frames', async () => {
    const { emit, peer } = await uploader((await coordinate()).url);
    for (let i = 0; i < 1000; i++) emit({ type: 'cancel' });
    expect((await peer.next('dismissed')).refusal.code).toBe('rate');
  });
});
