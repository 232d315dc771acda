import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { compare, simulate, startWorker } from 'steelyard/simulate';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { flatWeights } from '../../shared/model/definition.js';
import { encode } from '../../shared/protocol/codec.js';
import type { Work } from '../../shared/round/work.js';
import { resolveTask } from '../../shared/task/task.js';
import { Dispatcher } from '../../simulations/remote/dispatcher.js';
import { RedisPool } from '../../simulations/remote/redis-pool.js';
import { buildScenario } from '../../simulations/scenario/scenario.js';
import { runCli, savedWeights, startCli } from '../support/cli.js';
import { freePort, hasRedis, startRedis } from '../support/redis.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

vi.mock('../../shared/protocol/codec.js', { spy: true });

const sites = writeSites({ sites: 5 });
const task = {
  ...sites.task,
  rounds: 16,
  optimizer: 'adam',
  simulation: { clients: sites.clients, faults: [{ name: 'sign-flip', share: 0.2 }] },
};

async function inThisProcess(redis: string) {
  const worker = await startWorker({ redis });
  onTestFinished(() => worker.close());
}

describe.runIf(hasRedis)('workers', () => {
  test('two workers, one killed midway, give the local model', async () => {
    const { url } = await startRedis();
    // Each has a folder of its own, which holds no data.
    const workers = [0, 1].map(() =>
      startCli(['worker', '--redis', url], { cwd: scratchFolder(), env: { TMPDIR: scratchFolder() } }),
    );
    await Promise.all(workers.map(({ printed }) => printed(/Waiting for jobs/)));
    const killed = workers[0].printed(/Jobs done: 10\b/).then(() => workers[0].child.kill('SIGKILL'));
    const [here, there] = [scratchFolder(), scratchFolder()];
    const long = { ...task, rounds: 40 };
    expect(await simulate(long, { redis: url, out: there })).toEqual(await simulate(long, { out: here }));
    expect([await killed, savedWeights(there)]).toEqual([true, savedWeights(here)]);
    workers[1].child.kill('SIGTERM');
    expect(await workers[1].exited).toMatchObject({ code: 0, stderr: expect.stringMatching(/Stopped/) });
  });

  test('a run waits for its first worker, outlasts a restart of Redis, and leaves no data there', async () => {
    const redis = await startRedis();
    const pending: Promise<void>[] = [];
    const summary = await simulate(task, {
      redis: redis.url,
      onNote: (note) => /No worker/.test(note) && pending.push(inThisProcess(redis.url)),
      onRound: ({ round }) => round === 6 && pending.push(redis.restart()),
    });
    expect(await Promise.all(pending)).toHaveLength(2);
    expect(summary).toEqual(await simulate(task));
    const client = new Redis(redis.url);
    onTestFinished(() => client.disconnect());
    // Content is named by its hash. The answer to a job that was done twice may linger until it expires.
    expect((await client.keys('steelyard:blob:*')).filter((key) => /[0-9a-f]{64}/.test(key))).toEqual([]);
  });

  test("a round's work is encoded once, however many clients get it", async () => {
    const { url } = await startRedis();
    await inThisProcess(url);
    const scenario = await buildScenario(resolveTask(task), {});
    onTestFinished(() => scenario.context.network.dispose());
    const pool = new RedisPool(await Dispatcher.open(url, {}), scenario);
    onTestFinished(() => pool.close());
    const weights = flatWeights(scenario.context.briefing.model);
    // The last client gets equal settings with other weights, which must not be mistaken for the rest's.
    const works = [weights, weights, weights, weights, weights.map(() => 0)].map(
      (vector): Work => ({ round: 1, parts: ['move'], weights: vector }),
    );
    vi.mocked(encode).mockClear();
    const results = await pool.run(works.map((work, client) => ({ client, work })));
    expect(results.filter(({ outcome }) => 'reply' in outcome)).toHaveLength(5);
    const encoded = vi.mocked(encode).mock.calls.map(([value]) => value);
    expect(encoded.filter((value) => works.includes(value as Work))).toEqual([works[0], works[4]]);
    expect(new Set(encoded).size).toBe(encoded.length);
  });

  test('whole runs go out as jobs, and each file is fetched once', async () => {
    const { url } = await startRedis();
    await inThisProcess(url);
    const monitor = await new Redis(url, { lazyConnect: true }).monitor();
    onTestFinished(() => monitor.disconnect());
    const fetched: string[] = [];
    monitor.on(
      'monitor',
      (_time, [command, key]) => /lrange/i.test(command) && /blob:[0-9a-f]{64}/.test(key) && fetched.push(key),
    );
    const options = { strategies: ['primal-dual', 'median'], seeds: 2 };
    const [here, there] = [scratchFolder(), scratchFolder()];
    const remote = await compare({ ...task, rounds: 5 }, { ...options, redis: url, out: there });
    expect(remote.strategies).toEqual((await compare({ ...task, rounds: 5 }, { ...options, out: here })).strategies);
    for (const file of ['model/weights.bin', 'task.json']) {
      expect(readFileSync(join(there, 'median/seed-1', file))).toEqual(readFileSync(join(here, 'median/seed-1', file)));
    }
    // Five sites, the validation and test files, and four tasks.
    expect([fetched.length, new Set(fetched).size]).toEqual([11, 11]);
  });

  test('a worker refuses a job that names a path outside its folder', async () => {
    const { url } = await startRedis();
    await inThisProcess(url);
    const dispatcher = await Dispatcher.open(url, {});
    onTestFinished(() => dispatcher.close());
    const job = { kind: 'run' as const, engine: {}, files: { '../stray': '0'.repeat(64) } };
    await expect(dispatcher.send(job, new Map())).rejects.toThrow(/outside its own folder/);
  });

  test('a signal ends a run that no worker serves', async () => {
    const { url } = await startRedis();
    const controller = new AbortController();
    const onNote = (note: string) => /No worker/.test(note) && controller.abort(new Error('enough'));
    await expect(simulate(task, { redis: url, signal: controller.signal, onNote })).rejects.toThrow('enough');
  });

  test('a Redis that is absent, guarded or misnamed gives one message, without the password', async () => {
    const guarded = await startRedis('--requirepass', 'right');
    const absent = await runCli(['worker', '--redis', `redis://:hunter2@127.0.0.1:${await freePort()}`]);
    expect(absent).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^error: Cannot use Redis at .*ECONNREFUSED.*\n$/),
    });
    expect(absent.stderr).not.toContain('hunter2');
    await expect(simulate(task, { redis: guarded.url })).rejects.toThrow(/NOAUTH/);
    await expect(simulate(task, { redis: 'http://127.0.0.1' })).rejects.toThrow(/must look like redis:/);
  });
});
