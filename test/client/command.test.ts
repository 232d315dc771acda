import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT, runCli, startCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';
import { scriptedCoordinator } from './scripted-coordinator.js';

const sites = writeSites({ sites: 2, bad: 0 });

test('the same command comes back as the same client, beside others from the same folder', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  coordinator.greeting.push({ type: 'status', phase: 'waiting', round: 0, rounds: 300, awaiting: '1 of 4 clients' });
  const options = { cwd: scratchFolder(), env: { STEELYARD_TOKEN: 'enrol-me' } };
  const command = (site: number) => ['join', coordinator.url, '--data', sites.files[site]];
  const first = startCli(command(0), options);
  await first.printed(/Waiting: 1 of 4 clients/);
  first.child.kill('SIGKILL');

  coordinator.greeting.push({ type: 'finished', round: 300, weight: 0.5, weights: coordinator.weights });
  const again = await runCli(command(0), options);
  expect(again).toMatchObject({ code: 0, stdout: expect.stringMatching(/300 rounds.*"site-00" is 0.5000/) });
  await runCli(command(1), options);
  const [before, after, other] = coordinator.credentials;
  expect(before).toMatchObject({ id: 'site-00', token: 'enrol-me' });
  expect(after).toEqual(before);
  expect(other.id).toBe('site-01');
  expect(other.secret).not.toBe(before.secret);
});

test('a file that does not fit ends with one message, and the client was never ready', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  const cwd = scratchFolder();
  writeFileSync(`${cwd}/bad.csv`, 'f0,kind\n1,ash\n');
  const { code, stderr } = await runCli(['join', coordinator.url, '--data', 'bad.csv'], { cwd });
  expect(code).toBe(1);
  expect(stderr).toMatch(/^Connected\.\nerror: bad.csv[^\n]*"f1"[^\n]*\n$/);
  expect(coordinator.inbox).toEqual([]);
});

test('a script given to node on its command line can join, predict, and end by itself', async () => {
  const coordinator = await scriptedCoordinator(sites.task);
  const script = `import { join } from 'steelyard/client';
    const [url, path] = process.argv.slice(1);
    const client = await join({ url, data: { path }, state: false });
    await client.finished;
    process.exitCode = (await client.predict({ path })).length;`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script, coordinator.url, sites.files[0]], {
    cwd: ROOT,
    timeout: 120_000,
  });
  await coordinator.next('ready');
  coordinator.finish();
  expect(await once(child, 'exit')).toEqual([120, null]);
});
