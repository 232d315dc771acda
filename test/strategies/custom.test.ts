import { readFileSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { loadModules, registerStrategy } from 'steelyard/server';
import { simulate, startWorker } from 'steelyard/simulate';
import { describe, expect, onTestFinished, test } from 'vitest';
import { coordinate, dial, eventually, sites, TOKEN } from '../coordinator/harness.js';
import { ROOT, runCli, savedWeights, startCli } from '../support/cli.js';
import { relativeError } from '../support/close.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { leastSquares } from '../support/regression.js';
import { scratchFolder } from '../support/scratch.js';

const EXAMPLE = joinPath(ROOT, 'examples/mime-lite.js');
await loadModules([EXAMPLE]);

const task = { ...sites.task, model: 'linear', strategy: 'mime-lite', rounds: 6 };

async function simulated(changes: object = {}, options: object = {}) {
  const out = scratchFolder();
  await simulate({ ...task, ...changes }, { out, ...options });
  return savedWeights(out);
}

const joinAll = (url: string) =>
  Promise.all(sites.files.map((path) => join({ url, token: TOKEN, data: { path }, state: false, worker: false })));

describe("the example's strategy", () => {
  test('is fedavg without momentum, and is not with it', async () => {
    const fedavg = await simulated({ strategy: 'fedavg' });
    expect(relativeError(await simulated({ strategy: { name: 'mime-lite', beta: 0 } }), fedavg)).toBeLessThan(1e-6);
    expect(relativeError(await simulated(), fedavg)).toBeGreaterThan(0.01);
  });

  test('with one full-batch step a round is gradient descent with momentum', async () => {
    const oneStep = { localSteps: 1, batchSize: 1000, averaging: 0 };
    const serverOptimizer = { name: 'momentum', lr: 0.1, momentum: 0.9 };
    const centralised = await simulated({ ...oneStep, strategy: 'fedavg', serverOptimizer });
    expect(relativeError(await simulated(oneStep), centralised)).toBeLessThan(1e-5);
  });

  test.each(['none', '8-bit'])(
    'gives the same bits inline, in threads and over sockets (compression: %s)',
    async (compression) => {
      const inline = await simulated({ compression }, { workers: 1 });
      expect(await simulated({ compression }, { workers: 3 })).toEqual(inline);
      const { url, out, finished } = await coordinate({ ...task, compression }, { minClients: 4 });
      await Promise.all([joinAll(url), finished]);
      expect(savedWeights(out)).toEqual(inline);
    },
  );

  test('runs from the command line, with each client in a worker', async () => {
    const [out, env] = [scratchFolder(), { STEELYARD_TOKEN: TOKEN }];
    const path = joinPath(scratchFolder(), 'task.json');
    writeFileSync(path, JSON.stringify(task));
    const server = startCli(['serve', path, '--module', EXAMPLE, '--port', '0', '--min-clients', '4', '--out', out], {
      env,
    });
    const [, url] = await server.printed(/Listening on (\S+)\n/);
    const client = (file: string, ...flags: string[]) =>
      runCli(['join', url, '--data', file, ...flags], { env, cwd: scratchFolder() });
    const without = await client(sites.files[0], '--id', 'without');
    expect(without).toMatchObject({ code: 1, stderr: expect.stringMatching(/"mime-lite".*module/) });
    const results = await Promise.all([server.exited, ...sites.files.map((file) => client(file, '--module', EXAMPLE))]);
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0, 0, 0]);
    expect(savedWeights(out)).toEqual(await simulated());
  });

  test('a client that does not confirm it is refused, instead of training without it', async () => {
    const { url } = await coordinate(task);
    const { refusal } = await dial(url, 'older').ready().next('dismissed');
    expect(refusal).toMatchObject({ code: 'protocol', retry: false, message: expect.stringContaining('"mime-lite"') });
  });

  test.each([
    [{ batches: undefined }, 'its batches is missing'],
    [{ batches: Number.NaN }, 'not finite'],
    [{ batches: new Float32Array(1) }, 'malformed at "reply.batches"'],
    [{ batches: 1, gradientSum: new Float32Array(2) }, 'its gradientSum has 2 numbers'],
    [
      { batches: 1, gradientSum: undefined, shapes: { gradientSum: { length: 21, finite: true } } },
      'its gradientSum is missing',
    ],
  ])('its own parts are checked: %o', async (changes, reason) => {
    const peer = dial((await coordinate(task)).url, 'a');
    peer.send({ type: 'ready', ready: true, strategy: 'mime-lite' });
    peer.answer(await peer.work(), changes);
    expect(await peer.next('receipt')).toMatchObject({ verdict: 'refused', reason: expect.stringContaining(reason) });
  });

  test.runIf(hasRedis)('runs through a gateway that does not know it', async () => {
    const { url: redis } = await startRedis();
    const [, url] = await startCli(['gateway', '--redis', redis, '--port', '0']).printed(/Listening on (\S+)/);
    const { out, finished } = await coordinate(task, { redis, minClients: 4 });
    await eventually(async () => expect((await fetch(`${url}/healthz`)).status).toBe(200));
    await Promise.all([joinAll(url), finished]);
    expect(relativeError(savedWeights(out), await simulated())).toBeLessThan(1e-5);
  });

  test.runIf(hasRedis)('runs on a Redis worker that has its module, and on no other', async () => {
    const { url: redis } = await startRedis();
    const plain = await startWorker({ redis });
    await expect(simulated({}, { redis })).rejects.toThrow(/A worker says: There is no strategy "mime-lite"/);
    await plain.close();
    const worker = await startWorker({ redis, modules: [EXAMPLE] });
    onTestFinished(() => worker.close());
    expect(await simulated({}, { redis })).toEqual(await simulated());
  });

  test('is compared afresh when its module has changed', async () => {
    const cwd = scratchFolder();
    writeFileSync(joinPath(cwd, 'task.json'), JSON.stringify(task));
    const lossWith = async (source: string) => {
      writeFileSync(joinPath(cwd, 'mine.mjs'), source);
      const flags = ['--module', 'mine.mjs', '--strategies', 'mime-lite', '--seeds', '1', '--json'];
      return JSON.parse((await runCli(['compare', 'task.json', ...flags], { cwd })).stdout).strategies[0].runs[0].test
        .loss;
    };
    const source = readFileSync(EXAMPLE, 'utf8');
    expect(await lossWith(source)).toBeLessThan(await lossWith(source.replace('weights[i] -=', 'weights[i] +=')));
  });
});

describe('mistakes are named', () => {
  const hooks = { request: () => ({ parts: ['move'] }), aggregate: async () => {} };
  const client = () => ({});

  test.each([
    [{ server: undefined }, /needs a "server" function/],
    [{ name: 'fedavg' }, /exists already/],
    [{ name: 'two words' }, /^A strategy needs a "name"/],
    [{ sends: { weights: 'vector' }, client }, /field called "weights"/],
    [{ returns: { shapes: 'number' }, client }, /field called "shapes"/],
    [{ returns: { constructor: 'number' }, client }, /field called "constructor"/],
    [{ sends: { a: 'matrix' }, client }, /"a" as "vector" or "number"/],
    [{ returns: { a: 'vector' } }, /needs a "client" function/],
  ])('when it is registered: %o', (changes, message) => {
    expect(() => registerStrategy({ name: 'wrong', server: () => hooks, ...changes } as never)).toThrow(message);
  });

  const asking = (request: object) => ({ server: () => ({ ...hooks, request: () => request }) });
  test.each([
    ['no-hooks', { server: () => ({}) }, /must return "request" and "aggregate"/],
    ['typo', asking({ parts: ['moves'] }), /asks for "moves".*Did you mean "move"/],
    ['no-dual', asking({ parts: ['product'] }), /without a "dual"/],
    ['undeclared', asking({ parts: [], extra: 1 }), /sends "extra", which is not in "sends"/],
    ['array', { ...asking({ parts: [], a: [1] }), sends: { a: 'vector' }, client }, /"a" as a Float32Array/],
    ['silent', { ...asking({ parts: ['a'] }), returns: { a: 'number' }, client }, /lacks the number "a"/],
    [
      'negative',
      { server: () => ({ ...hooks, aggregate: async ({ members }) => members[0].weight-- }) },
      /the weight -0.75/,
    ],
  ])('when it runs: %s', async (name, declaration, message) => {
    registerStrategy({ name, ...declaration } as never);
    await expect(simulated({ strategy: name })).rejects.toThrow(message);
  });

  test('in a module', async () => {
    const path = joinPath(scratchFolder(), 'module.mjs');
    await expect(loadModules([path])).rejects.toThrow(/module\.mjs: there is no such file/);
    writeFileSync(path, 'export const strategy = {};');
    await expect(loadModules([path])).rejects.toThrow(/default export must be a function/);
  });
});

test('a strategy without a client half needs no module on its clients', async () => {
  registerStrategy({
    name: 'still',
    server: () => ({ request: () => ({ parts: ['gradient'] }), aggregate: async () => {} }),
  });
  const { url, finished } = await coordinate({ strategy: 'still' });
  await join({ url, token: TOKEN, data: { path: sites.files[0] }, state: false });
  expect((await finished).clients).toMatchObject([{ rounds: 3, weight: 1 }]);
});

test.each(['scaffold', 'fedprox'])('%s works with a coordinator that does not name its strategy', async (strategy) => {
  const weightsOf = async (name: string, named: boolean) => {
    const { federation, run } = await leastSquares(
      ['a', 'b'],
      { strategy: name, rounds: 3 },
      named ? {} : { strategy: undefined },
    );
    await run();
    return federation.state.weights;
  };
  expect(await weightsOf(strategy, false)).toEqual(await weightsOf(strategy, true));
  expect(await weightsOf(strategy, false)).not.toEqual(await weightsOf('fedavg', true));
});
