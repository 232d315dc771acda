import { appendFileSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compare, initTask, simulate } from 'steelyard/simulate';
import { expect, onTestFinished, test } from 'vitest';
import { hasChromium, launchChromium, pageFaults } from '../support/chromium.js';
import { runCli } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

function scenario(fault: object = { name: 'flipped-labels' }) {
  const sites = writeSites({ sites: 5, bad: 0 });
  const task = { ...sites.task, model: 'linear', rounds: 6, simulation: { clients: sites.clients, faults: [fault] } };
  return { ...sites, task, out: join(sites.folder, 'out') };
}

test('a comparison resumes, and runs again only what its task, its data or damage has outdated', async () => {
  const { task, out, files } = scenario();
  const attempt = async (changes = {}, stopAt = '') => {
    const started: string[] = [];
    const onRound = ({ round }: { round: number }, { name, run }: { name: string; run: number }) => {
      if (round === 1) started.push(`${name} ${run}`);
      if (name === stopAt) throw new Error('stopped');
    };
    const result = await compare(
      { ...task, ...changes },
      { out, seeds: 2, strategies: ['fedavg', 'oracle'], onRound },
    ).catch(String);
    return { started, result };
  };
  expect(await attempt({}, 'oracle')).toEqual({
    started: ['fedavg 1', 'fedavg 2', 'oracle 3'],
    result: 'Error: stopped',
  });
  const resumed = await attempt();
  expect(resumed.started).toEqual(['oracle 3', 'oracle 4']);
  expect(await attempt()).toEqual({ started: [], result: resumed.result });
  const stored = join(out, 'fedavg/seed-1/outcome.json');
  writeFileSync(stored, readFileSync(stored, 'utf8').replace('"accuracy":0.', '"accuracy":0.9'));
  expect((await attempt()).started).toEqual(['fedavg 2']);
  appendFileSync(files[0], '1,2,3,4,5,6,ash\n');
  expect((await attempt()).started).toHaveLength(4);
  expect((await attempt({ rounds: 5 })).started).toHaveLength(4);
});

test('a comparison by release 0.1.0 resumes with its files unchanged, and a note says who made them', async () => {
  const released = join(import.meta.dirname, '../released/0.1.0');
  const simulation = { clients: join(released, 'sites'), faults: [{ name: 'sign-flip', share: 0.5 }] };
  const task = { validation: join(released, 'validation.csv'), label: 'class', model: 'linear', rounds: 1, simulation };
  // Each line is a strategy's name, a tab, and the outcome.json that the release wrote for this task.
  const lines = readFileSync(join(import.meta.dirname, 'outcomes-0.1.0.tsv'), 'utf8')
    .trim()
    .split('\n');
  const stored = new Map(lines.map((line) => line.split('\t') as [string, string]));
  const out = scratchFolder();
  const pathOf = (name: string) => join(out, name, 'seed-0/outcome.json');
  for (const [name, text] of stored) {
    mkdirSync(dirname(pathOf(name)), { recursive: true });
    writeFileSync(pathOf(name), text);
  }
  const started: number[] = [];
  const notes: string[] = [];
  const { strategies } = await compare(task, {
    out,
    seeds: 2,
    strategies: [...stored.keys()],
    onRound: (_progress, { run }) => started.push(run),
    onNote: (note) => notes.push(note),
  });
  expect(started).toEqual(lines.map((_, i) => 2 * i + 2));
  for (const [i, [name, text]] of [...stored].entries()) {
    expect(readFileSync(pathOf(name), 'utf8')).toBe(text);
    expect(strategies[i].runs[0]).toEqual(JSON.parse(text).outcome.trace.summary);
  }
  expect(notes.at(-1)).toMatch(`Another version of Steelyard made ${stored.size} of these ${2 * stored.size} runs.`);

  notes.length = 0;
  await compare({ ...task, seed: 1 }, { out, seeds: 1, strategies: ['fedavg'], onNote: (note) => notes.push(note) });
  expect(notes).toEqual([]);
});

test('the command prints a table with spread, in which a diverged run is a finding', async () => {
  const { task, folder } = scenario({ name: 'scaled-update', factor: 1e9 });
  writeFileSync(join(folder, 'task.json'), JSON.stringify(task));
  const { code, stdout } = await runCli(['compare', 'task.json', '--strategies', 'median, fedavg', '--seeds', '2'], {
    cwd: folder,
  });
  expect(code).toBe(0);
  expect(stdout).toMatch(/^median .* \d+\.\d ± \d+\.\d /m);
  expect(stdout).toMatch(/^fedavg \(2 of 2 diverged\)/m);
  const history = readFileSync(join(folder, 'runs/compare/median/seed-1/history.csv'), 'utf8').trim().split('\n');
  expect(history).toHaveLength(7);
  expect(history[0].split(',')).toEqual(expect.arrayContaining(['round', 'bytesIn', 'faultyWeight', 'test.accuracy']));
});

test('an unknown strategy is refused before anything runs', async () => {
  const { task, out } = scenario();
  await expect(compare(task, { out, strategies: ['fedavg', 'medain'] })).rejects.toThrow(/Did you mean "median"/);
  expect(existsSync(out)).toBe(false);
});

test.runIf(hasChromium)('reports draw without any other file, and keep ids as text', async () => {
  const { task, out, files, clients } = scenario();
  const id = '<!--<script><img src=x>';
  renameSync(files[0], join(clients, `${id}.csv`));
  await compare(task, { out, seeds: 1, strategies: ['primal-dual', 'fedavg'] });
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  const faults = pageFaults(page);
  const requests: string[] = [];
  page.on('request', (request) => requests.push(request.url()));
  const titles = async (path: string) => {
    await page.goto(pathToFileURL(join(out, path)).href, { timeout: 120_000 });
    return page.locator('.card:has(canvas):visible h2').allTextContents();
  };
  expect(await titles('report.html')).toEqual([
    'Accuracy on the test rows',
    'Weight on faulty clients',
    'primal-dual: weights at the first seed',
    'fedavg: weights at the first seed',
  ]);
  expect(await titles('fedavg/seed-0/report.html')).toEqual(
    expect.arrayContaining(['Client weights', 'Accuracy', 'Bytes a round']),
  );
  expect(await page.getByRole('cell', { name: id, exact: true }).count()).toBeGreaterThan(0);
  expect({ faults, requests: requests.length }).toEqual({ faults: [], requests: 2 });
});

test('init writes a task that runs from anywhere, and overwrites nothing', async () => {
  const { folder } = scenario();
  const args = ['init', '--clients', 'sites', '--validation', 'validation.csv', '--out', 'tasks/first.json'];
  const first = await runCli(args, { cwd: folder });
  expect(first.stderr).toMatch(/the last column "kind"[\s\S]*6 inputs and 3 classes/);
  const path = join(folder, 'tasks/first.json');
  const written = JSON.parse(readFileSync(path, 'utf8'));
  expect(written).toMatchObject({
    label: 'kind',
    validation: '../validation.csv',
    simulation: { clients: '../sites' },
  });
  expect(existsSync(join(folder, 'tasks', written.$schema))).toBe(true);
  expect((await runCli(['simulate', path, '--rounds', '2', '--out', join(folder, 'run')])).code).toBe(0);
  await expect(initTask({ out: path, validation: 'any.csv' })).rejects.toThrow(/exists already/);
});

test('init recognises a number to predict, and a file that does not fit', async () => {
  const { folder, test: train, clients, files, validation } = scenario();
  const task = await initTask({ out: join(folder, 'number.json'), train, label: 'f0' });
  expect(task).toMatchObject({ objective: 'squared-error', simulation: { holdOut: 120 } });
  expect((await simulate({ ...task, rounds: 2, simulation: { train, holdOut: 120 } })).clients).toHaveLength(20);
  appendFileSync(files[1], '1,2,3,4,5,6,yew\n');
  await expect(initTask({ out: join(folder, 'bad.json'), clients, validation })).rejects.toThrow(/site-01\.csv.*"yew"/);
  expect(existsSync(join(folder, 'bad.json'))).toBe(false);
});
