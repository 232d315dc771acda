import { execFile } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { browserProfiles, startCoordinator, TOKEN } from '../browser/support.js';
import { outputOf, textOf } from '../docs/manual.js';
import { pageFaults } from '../support/chromium.js';
import { ROOT, startProcess } from '../support/cli.js';
import { freePort } from '../support/redis.js';
import { scratchFolder } from '../support/scratch.js';

const npm = (cwd: string, ...args: string[]) => promisify(execFile)('npm', args, { cwd, maxBuffer: 2 ** 28 });
const { vite, typescript } = JSON.parse(textOf('package.json')).devDependencies;
const cwd = scratchFolder();
const start = (line: string) => startProcess('bash', ['-ec', line], { cwd, env: { NO_COLOR: '1', NODE_PATH: '' } });
const run = (line: string) => outputOf(start(line));
const newProfile = browserProfiles();
let installed: string[];

beforeAll(async () => {
  const { stdout } = await npm(ROOT, 'run', '-s', 'pack:client', cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "name": "stranger", "private": true, "type": "module" }');
  await npm(cwd, 'install', stdout.trim().split('\n').at(-1));
  installed = (await npm(cwd, 'ls', '--all', '--parseable')).stdout.trim().split('\n').slice(1);
  await npm(cwd, 'install', `vite@${vite}`, `typescript@${typescript}`);
  cpSync(join(ROOT, 'examples/sample-data.js'), join(cwd, 'sample-data.js'));
  await promisify(execFile)(process.execPath, ['sample-data.js', 'data'], { cwd });
});

test('steelyard-client installs at most 30 packages', () => {
  console.log(`steelyard-client installs ${installed.length} packages.`);
  expect(installed.length).toBeLessThanOrEqual(30);
  expect(installed.join()).not.toMatch(/tensorflow|sqlite|redis/);
});

test('its types check a program, with its own declarations checked too', async () => {
  const program = `import { type ClientRoundReport, join, type RoundReport } from 'steelyard-client';
    const client = await join({ url: '', data: '' });
    client.on('round', (report: RoundReport): ClientRoundReport => report);
    // @ts-expect-error
    await join({ url: 5, data: '' });`;
  writeFileSync(join(cwd, 'program.ts'), program);
  expect(await run('npx tsc --noEmit --strict --module nodenext --target es2023 program.ts')).toBe('');
});

test('it trains in Node and in a page that Vite has built', async () => {
  for (const name of ['index.html', 'main.js', 'vite.config.js'])
    writeFileSync(join(cwd, name), textOf(`examples/vite-app/${name}`).replace('steelyard/client', 'steelyard-client'));
  writeFileSync(join(cwd, 'main.js'), `${readFileSync(join(cwd, 'main.js'), 'utf8')}\nwindow.joinFederation = join;\n`);
  await promisify(execFile)('npx', ['vite', 'build'], { cwd });
  const origin = `http://127.0.0.1:${await freePort()}`;
  await start(`node_modules/.bin/vite preview --host 127.0.0.1 --port ${new URL(origin).port}`).printed(/Local/);
  const task = { validation: join(cwd, 'data/validation.csv'), label: 'bearing', rounds: 30 };
  const { url, finished } = await startCoordinator(task, { origins: [origin] });
  writeFileSync(
    join(cwd, 'device.js'),
    `import { join } from 'steelyard-client';
    const client = await join({ url: '${url}', token: '${TOKEN}', data: { path: 'data/machine-1.csv' } });
    console.log(JSON.stringify(await client.finished));`,
  );
  const device = run('node device.js');

  const page = await (await newProfile()).newPage();
  const faults = pageFaults(page);
  await page.goto(origin);
  await page.getByLabel('Coordinator').fill(url);
  await page.getByLabel('Token').fill(TOKEN);
  await page.getByLabel('Readings').setInputFiles(join(cwd, 'data/machine-2.csv'));
  await page.getByRole('button', { name: 'Join' }).click();
  expect(await page.locator('#result:not(:empty)').textContent()).toMatch(/A cool, quiet bearing is sound/);
  expect(JSON.parse(await device)).toMatchObject({ completed: true, rounds: 30 });
  expect((await finished).clients.map(({ rounds }) => rounds)).toEqual([30, 30]);
  expect(faults).toEqual([]);

  // The worker has TensorFlow.js built in. The page's own thread would take it from the app's packages.
  const next = await startCoordinator(task, { origins: [origin] });
  const data = readFileSync(join(cwd, 'data/machine-2.csv'), 'utf8');
  const joinWithTfjs = (worker: boolean) =>
    page.evaluate(async (options) => (await window.joinFederation(options)).rows, {
      ...{ url: next.url, token: TOKEN, data, state: false },
      ...{ engine: 'tfjs', backend: 'cpu', worker },
    });
  expect(await joinWithTfjs(true)).toBeGreaterThan(0);
  await expect(joinWithTfjs(false)).rejects.toThrow('Run: npm install @tensorflow/tfjs');
});
