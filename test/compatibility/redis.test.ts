import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { join } from 'steelyard/client';
import { serve, startGateway } from 'steelyard/server';
import { startWorker } from 'steelyard/simulate';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { decode } from '../../shared/protocol/codec.js';
import { savedWeights } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { copyOf, floatsOf, releasesWith } from './records.js';
import { Inbox } from './replay.js';

/** The messages that the other side's answers depend on. */
const AWAITED = ['welcome', 'admit', 'admission', 'connected', 'ready', 'work', 'reply', 'ask', 'answer'];
const PATIENCE = { timeout: 120_000, interval: 20 };

function connect(url: string) {
  const redis = new Redis(url);
  onTestFinished(() => redis.disconnect());
  return redis;
}

/** The envelope in a message of socket.io's Redis adapter, and what it carries. */
function unpack(text: string) {
  const envelope = JSON.parse(text).data?.[1];
  const messages = envelope?.inline ? (decode(Buffer.from(envelope.inline, 'base64')) as []) : [];
  const kinds = messages.map(({ type, kind, message }) => (type === 'send' ? kind : (Object(message).type ?? type)));
  return { envelope, messages, kinds: kinds as string[] };
}

/** Subscribes, and gives a function that publishes what `side` had published, waiting wherever the other had spoken. */
async function recordedSide(url: string, side: string, published: string[][]) {
  const [redis, inbox] = [connect(url), new Inbox<{ line: string; values?: Float64Array }>()];
  await connect(url)
    .on('pmessage', (_pattern, _channel, text) => {
      const { envelope, messages, kinds } = unpack(text);
      if (envelope === undefined || envelope.from === side) return;
      inbox.add('envelope', envelope);
      for (const [i, kind] of kinds.entries()) inbox.add(kind, messages[i]);
    })
    .psubscribe('*');
  const play = async () => {
    // A gateway names the stream.
    const line = side === 'coordinator' ? (await inbox.next('envelope')).line : undefined;
    for (const [channel, text] of published) {
      const { envelope, kinds } = unpack(text);
      if (envelope?.from === side) await redis.publish(channel, line ? text.replace(envelope.line, line) : text);
      else for (const kind of kinds) if (AWAITED.includes(kind)) await inbox.next(kind);
    }
  };
  return { inbox, play };
}

describe.runIf(hasRedis).each(releasesWith('jobs.msgpack.gz'))('what release %s said through Redis', (release) => {
  const { at, read, locate } = copyOf(release);
  const { task, published, weights } = read('gateway.msgpack.gz');

  test('this worker does its jobs', async () => {
    const { url } = await startRedis();
    const redis = connect(url);
    const worker = await startWorker({ redis: url });
    onTestFinished(() => worker.close());
    const resultOf = async ({ queue: queueName, name, data, blobs }) => {
      for (const [key, chunks] of blobs)
        await redis
          .multi()
          .del(key)
          .rpush(key, ...chunks.map((chunk) => Buffer.from(chunk)))
          .exec();
      const queue = new Queue(queueName, { connection: redis });
      await queue.add(name, JSON.parse(data), { jobId: name });
      await queue.close();
      await vi.waitUntil(() => redis.exists(`steelyard:blob:${name}`), PATIENCE);
      return Object(decode(Buffer.concat(await redis.lrangeBuffer(`steelyard:blob:${name}`, 0, -1)))).value;
    };
    const { client, run, weights } = read('jobs.msgpack.gz');
    const [, [work]] = client.blobs.find(([key]) => key.endsWith(JSON.parse(client.data).work));
    const { move } = (await resultOf(client)).outcome.reply;
    const trained = Object(decode(work)).weights.map((w: number, i: number) => w - move[i]);
    expect(relativeError(trained, floatsOf(weights))).toBeLessThan(1e-5);
    const { files } = await resultOf(run);
    expect(relativeError(floatsOf(files['model/weights.bin']), floatsOf(weights))).toBeLessThan(1e-5);
  });

  test('this coordinator trains through its gateway', async () => {
    const { url: redis } = await startRedis();
    const { play } = await recordedSide(redis, 'gateway', published);
    const run = await serve(locate(task), { out: at('run'), port: 0, token: 'recorded-token', minClients: 1, redis });
    onTestFinished(() => run.close());
    await Promise.all([play(), run.finished]);
    expect(relativeError(savedWeights(at('run')), floatsOf(weights))).toBeLessThan(1e-6);
  });

  test('this gateway gives its coordinator the sum that its own did', async () => {
    const { url: redis } = await startRedis();
    const { inbox, play } = await recordedSide(redis, 'coordinator', published);
    const gateway = await startGateway({ redis, port: 0 });
    onTestFinished(() => gateway.close());
    const playing = play();
    await vi.waitUntil(async () => (await fetch(`${gateway.url}/healthz`)).ok, PATIENCE);
    const client = await join({ url: gateway.url, data: { path: at('sites/a.csv') }, state: false, worker: false });
    onTestFinished(() => client.leave());
    await playing;
    const sumsIn = (messages) => messages.filter(({ type }) => type === 'answer').flatMap(({ values }) => [...values]);
    const recorded = sumsIn(published.flatMap(([, text]) => unpack(text).messages));
    expect(recorded.length).toBeGreaterThanOrEqual(floatsOf(weights).length);
    expect(relativeError(sumsIn(inbox.all.map(([, message]) => message)), recorded)).toBeLessThan(1e-4);
  });
});
