// What workers and gateways say through Redis.
import { readFileSync, rmSync } from 'node:fs';
import { Redis } from 'ioredis';
import { localRedis } from '../../simulations/support/local-redis.js';
import { ONE_ROUND } from './exchanges.js';
import { type Release, SERVING, savePacked, siteOf } from './release.js';

async function until<Value>(read: () => Promise<Value | false | undefined>): Promise<Value> {
  for (;;) {
    const value = await read();
    if (value) return value;
    await new Promise((wake) => setTimeout(wake, 20));
  }
}

/** The job that `start` queues and the content that it names, read before any worker is there. */
async function queuedJob(release: Release, url: string, redis: Redis, start: () => Promise<unknown>) {
  const finished = start();
  const waiting = await until(async () => (await redis.keys('bull:*:wait'))[0]);
  const [id] = await redis.lrange(waiting, 0, 0);
  const [, queue] = waiting.split(':');
  const { name, data } = await redis.hgetall(`bull:${queue}:${id}`);
  const keys = await redis.keys('steelyard:blob:*');
  const blobs = await Promise.all(keys.map(async (key) => [key, await redis.lrangeBuffer(key, 0, -1)]));
  const worker = await release.startWorker({ redis: url });
  await finished;
  await worker.close();
  return { queue, name, data, blobs };
}

async function recordJobs(release: Release, url: string, redis: Redis): Promise<void> {
  const task = { ...ONE_ROUND, simulation: { train: 'sites/a.csv', partition: { name: 'iid', clients: 1 } } };
  const options = { redis: url, out: 'jobs' };
  const client = await queuedJob(release, url, redis, () => release.simulate(task, options));
  const weights = readFileSync('jobs/model/weights.bin');
  const run = await queuedJob(release, url, redis, () =>
    release.compare(task, { ...options, strategies: ['fedavg'], seeds: 1 }),
  );
  rmSync('jobs', { recursive: true });
  savePacked('jobs.msgpack.gz', { client, run, weights });
}

async function recordGateway({ serve, startGateway, join }: Release, url: string, redis: Redis): Promise<void> {
  const published: string[][] = [];
  await redis.on('pmessage', (_pattern, channel, message) => published.push([channel, message])).psubscribe('*');
  const run = await serve(ONE_ROUND, { ...SERVING, out: 'gateway', minClients: 1, redis: url });
  const gateway = await startGateway({ redis: url, port: 0 });
  await until(async () => (await fetch(`${gateway.url}/healthz`)).ok);
  await join({ url: gateway.url, ...siteOf('a', false) });
  await run.finished;
  await gateway.close();
  savePacked('gateway.msgpack.gz', { task: ONE_ROUND, published, weights: readFileSync('gateway/model/weights.bin') });
  rmSync('gateway', { recursive: true });
}

export async function recordRedis(release: Release): Promise<void> {
  const server = await localRedis();
  const redis = new Redis(server.url);
  try {
    for (const record of [recordJobs, recordGateway]) await record(release, server.url, redis);
  } finally {
    redis.disconnect();
    await server.kill();
  }
}
