import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, runCli, savedWeights, startCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { coordinate, dial, eventually, sites, TOKEN } from './harness.js';

const LISTENING = /Listening on (\S+)\n/;
const env = { STEELYARD_TOKEN: TOKEN };

test('serve with four join processes gives the model of simulate, bit for bit, in any order of enrolment', async () => {
  const cwd = scratchFolder();
  const args = ['serve', ...sites.flags, '--rounds', '12', '--min-clients', '4', '--port', '0', '--json'];
  const server = startCli(args, { cwd, env: { STEELYARD_TOKEN: '' } });
  const [, url] = await server.printed(LISTENING);
  const [, token] = await server.printed(/STEELYARD_TOKEN=(\S+)\n/);
  const start = (site: number) =>
    runCli(['join', url, '--data', sites.files[site]], { cwd, env: { STEELYARD_TOKEN: token } });
  const early = [3, 1].map(start);
  await server.printed(/2 of 4 clients/);
  for (const client of await Promise.all([...early, ...[2, 0].map(start)])) expect(client.code, client.stderr).toBe(0);

  const { code, stdout } = await server.exited;
  const out = join(cwd, 'simulated');
  expect(code).toBe(0);
  expect(JSON.parse(stdout)).toEqual(await simulate({ ...sites.task, rounds: 12 }, { out }));
  expect(savedWeights(join(cwd, 'runs/serve'))).toEqual(savedWeights(out));
});

test('SIGINT and SIGTERM stop it cleanly, and the same command goes on', async () => {
  const cwd = scratchFolder();
  const args = ['serve', ...sites.flags, '--rounds', '9', '--min-clients', '1', '--port', '0'];
  for (const [done, signal] of (['SIGINT', 'SIGTERM'] as const).entries()) {
    const server = startCli(args, { cwd, env });
    const a = dial((await server.printed(LISTENING))[1], 'a').ready();
    a.answer(await a.work());
    await a.work();
    server.child.kill(signal);
    const { code, stderr } = await server.exited;
    expect([code, await a.closed]).toEqual([0, 'transport close']);
    expect(stderr).toContain(`Stopped after round ${done + 1} of 9`);
    expect(stderr).not.toContain(TOKEN);
  }
});

test.runIf(process.platform !== 'win32')('a full disk gives a clear refusal, and loses no round', async () => {
  const out = join(scratchFolder(), 'run');
  const args = ['serve', ...sites.flags, '--rounds', '40', '--min-clients', '1', '--port', '0', '--out', out];
  // A limit on file sizes fails the same writes as a full disk, and needs no privileges. The store starts under
  // this one, and outgrows it within the 40 rounds.
  const command = [process.execPath, join(ROOT, 'dist/cli/main.js'), ...args];
  const server = spawn('bash', ['-c', 'ulimit -f 56 && exec "$@"', '-', ...command], {
    env: { ...process.env, ...env },
  });
  onTestFinished(() => void server.kill('SIGKILL'));
  let stderr = '';
  server.stderr.on('data', (text) => {
    stderr += text;
  });
  const closed = once(server, 'close');
  await eventually(() => expect(stderr).toMatch(LISTENING));
  const a = dial(LISTENING.exec(stderr)?.[1] as string, 'a').auto();
  expect(await closed).toEqual([1, null]);
  expect(stderr).toMatch(/error: Cannot write .*run\.sqlite: the disk is full/);
  await a.closed;

  const { round } = a.inbox.findLast(({ type }) => type === 'weight');
  const task = { rounds: 40, model: undefined };
  const runs = [await coordinate(task, { out }), await coordinate(task)];
  expect(round).toBeGreaterThan(0);
  expect(runs[0].status().round).toBe(round);
  for (const run of runs) dial(run.url, 'a').auto();
  await Promise.all(runs.map(({ finished }) => finished));
  expect(savedWeights(out)).toEqual(savedWeights(runs[1].out));
});

test('without better-sqlite3 the server entry imports, and serve says what to install', () => {
  const hooks = join(scratchFolder(), 'hooks.mjs');
  writeFileSync(
    hooks,
    "export const resolve = (name, context, next) => next(name === 'better-sqlite3' ? 'not-there' : name, context);",
  );
  const script = `
    (await import('node:module')).register(${JSON.stringify(`file://${hooks}`)});
    const { serve } = await import('steelyard/server');
    await serve(${JSON.stringify(sites.task)}, { port: 0, out: ${JSON.stringify(scratchFolder())} })
      .then((coordinator) => coordinator.close(), (error) => console.log(error.message));`;
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: ROOT,
    encoding: 'utf8',
  });
  expect(stdout).toMatch(/npm install better-sqlite3/);
});
