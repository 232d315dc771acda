import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { outputOf, textOf } from '../docs/manual.js';
import { testTutorials } from '../docs/tutorials.js';
import { launchChromium, pageFaults } from '../support/chromium.js';
import { ROOT, startProcess } from '../support/cli.js';
import { freePort } from '../support/redis.js';
import { scratchFolder } from '../support/scratch.js';

const npm = (cwd: string, ...args: string[]) => promisify(execFile)('npm', args, { cwd, maxBuffer: 2 ** 28 });
const { vite, typescript } = JSON.parse(textOf('package.json')).devDependencies;

const SOURCES = {
  async 'npm pack'() {
    const folder = scratchFolder();
    await npm(ROOT, 'pack', '--pack-destination', folder);
    return join(folder, readdirSync(folder)[0]);
  },
  'the git URL of the last commit': async () => `git+${pathToFileURL(ROOT)}`,
};

describe.each(Object.keys(SOURCES))('installed in an empty project from %s', (source) => {
  const cwd = scratchFolder();
  const env = { STEELYARD_TOKEN: 'for-clients', STEELYARD_OPERATOR_TOKEN: 'for-the-operator', NO_COLOR: '1' };
  const start = (line: string) => startProcess('bash', ['-ec', line], { cwd, env });
  const run = (line: string) => outputOf(start(line));
  const TASK = '--validation data/validation.csv --label bearing --rounds 30';

  beforeAll(async () => {
    writeFileSync(join(cwd, 'package.json'), '{ "name": "stranger", "private": true, "type": "module" }');
    await npm(cwd, 'install', await SOURCES[source](), `vite@${vite}`, `typescript@${typescript}`);
    cpSync(join(ROOT, 'examples/sample-data.js'), join(cwd, 'sample-data.js'));
    await promisify(execFile)('bash', ['-ec', 'node sample-data.js data; mkdir sites; cp data/machine-* sites'], {
      cwd,
    });
  });

  testTutorials(() => mkdtempSync(join(cwd, 'tutorial-')), { withPython: true });

  test('it simulates, and predicts', async () => {
    const { clients } = JSON.parse(
      await run(`steelyard simulate --clients sites ${TASK} --workers 2 --out simulated --json`),
    );
    expect(clients[2]).toMatchObject({ id: 'machine-3', weight: 0 });
    expect(await run('steelyard predict simulated data/validation.csv')).toMatch(/^prediction,score\n(sound|worn),/);
  });

  test('its demo runs without the data of a clone', async () => {
    expect(JSON.parse(await run('steelyard demo --rounds 5 --json'))).toMatchObject({ data: 'generated' });
  });

  test('its types check a program', async () => {
    const program = `import { createOptimizer, type TaskInput } from 'steelyard';
      import { join } from 'steelyard/client';
      import { serve } from 'steelyard/server';
      import { simulate } from 'steelyard/simulate';
      const task: TaskInput = { label: 'class', optimizer: { name: 'adam' } };
      const rounds: number = (await simulate(task)).rounds;
      const { url, token } = await serve(task, { port: 0 });
      (await join({ url, token, data: '' })).on('weight', ({ weight }) => createOptimizer({ name: 'sgd', lr: weight / rounds }));
      // @ts-expect-error
      await simulate({ rounds: 'many' });`;
    writeFileSync(join(cwd, 'program.ts'), program);
    expect(await run('tsc --noEmit --strict --skipLibCheck --module nodenext --target es2023 program.ts')).toBe('');
  });

  test('it serves a Node client and a page that Vite has built, and shows them on the dashboard', async () => {
    for (const name of ['index.html', 'main.js', 'vite.config.js'])
      cpSync(join(ROOT, 'examples/vite-app', name), join(cwd, name));
    await run('vite build');
    const origin = `http://127.0.0.1:${await freePort()}`;
    await start(`vite preview --host 127.0.0.1 --port ${new URL(origin).port}`).printed(/Local/);
    const coordinator = start(`steelyard serve ${TASK} --port 0 --out served --stay --allow-origin ${origin}`);
    const [, url] = await coordinator.printed(/Listening on (\S+)\n/);
    const device = run(`steelyard join ${url} --data data/machine-1.csv`);

    const browser = await launchChromium();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    const faults = pageFaults(page);
    await page.goto(origin);
    await page.getByLabel('Coordinator').fill(url);
    await page.getByLabel('Token').fill(env.STEELYARD_TOKEN);
    await page.getByLabel('Readings').setInputFiles(join(cwd, 'data/machine-2.csv'));
    await page.getByRole('button', { name: 'Join' }).click();
    expect(await page.locator('#result:not(:empty)').textContent()).toMatch(/A cool, quiet bearing is sound/);
    expect(await device).toMatch(/finished after 30 rounds/);

    await page.goto(url);
    await page.getByLabel('Operator token').fill(env.STEELYARD_OPERATOR_TOKEN);
    await page.getByRole('button', { name: 'Open' }).click();
    await page.getByText('Round 30 of 30').waitFor();
    await page.locator('#clients').getByText('machine-1').waitFor();
    await page.locator('#weights canvas').waitFor();
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT, fullPage: true });
    expect(faults).toEqual([]);
    expect(JSON.parse(readFileSync(join(cwd, 'served/summary.json'), 'utf8')).clients).toHaveLength(2);
    expect(await run('steelyard predict served data/validation.csv')).toMatch(/^prediction,score\n/);
  });
});
