import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { writeSites } from '../support/sites.js';

function snapshot(folder: string) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map(({ parentPath, name }) => [name, readFileSync(join(parentPath, name), 'base64')]);
}

test('--json prints the stored summary alone; without it there is progress and a table', async () => {
  const { flags, clients, folder, ids } = writeSites();
  const args = ['simulate', '--clients', clients, ...flags, '--rounds', '20', '--out', 'run'];
  const json = await runCli([...args, '--json'], { cwd: folder });
  const summary = JSON.parse(json.stdout);
  expect(summary).toEqual(JSON.parse(readFileSync(join(folder, 'run/summary.json'), 'utf8')));
  expect(summary).toMatchObject({ rounds: 20, clients: ids.map((id) => ({ id, rounds: 20 })) });

  const plain = await runCli(args, { cwd: folder });
  expect(plain.stderr).toMatch(/^round 10\/20 {2}\d+s left/m);
  expect(plain.stdout).toMatch(/^site-01 +120 +20 +0\.\d{4} +#+$/m);
  expect(plain.stdout).toMatch(/^client +loss +accuracy\nsite-\d+ +\d\.\d+ +\d+\.\d%$/m);
  expect(plain.stdout).toMatch(/Validation: .*optimistic/);
});

type Sites = ReturnType<typeof writeSites>;
const withTask = (task: object) => (sites: Sites) => {
  writeFileSync(join(sites.folder, 'task.json'), JSON.stringify(task));
  return ['task.json'];
};

const FAULTS: [string, (sites: Sites) => string[], RegExp][] = [
  ['a missing file', () => ['--validation', 'nowhere.csv'], /nowhere\.csv: there is no such file/],
  ['a missing folder', () => ['--clients', 'nowhere'], /nowhere: there is no such file/],
  ['a wrong label column', () => ['--label', 'kinds'], /"kinds".*"kind"/],
  [
    'an unknown class',
    ({ files }) => {
      appendFileSync(files[2], '1,2,3,4,5,6,yew\n');
      return [];
    },
    /site-02\.csv.*122.*"yew"/,
  ],
  ['a bad task key', withTask({ batchsize: 3 }), /task\.json.*"batchsize". Did you mean "batchSize"/],
  ['a run that overflows', withTask({ optimizer: { name: 'sgd', lr: 1e30 } }), /diverged in round \d+/],
  [
    'a run whose loss explodes',
    withTask({ model: 'linear', optimizer: { name: 'sgd', lr: 1e9 } }),
    /diverged in round/,
  ],
  ['a run folder under a file', () => ['--out', 'test.csv/run'], /Cannot write test\.csv\/run/],
];

test.each(FAULTS)('%s ends with one message, and leaves earlier results whole', async (_, spoil, message) => {
  const sites = writeSites();
  const out = join(sites.folder, 'run');
  await simulate({ ...sites.task, rounds: 2 }, { out });
  const before = snapshot(out);
  const args = ['simulate', '--clients', sites.clients, ...sites.flags, '--out', out, '--json', ...spoil(sites)];
  const { code, stdout, stderr } = await runCli(args, { cwd: sites.folder });
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  const lines = stderr.split('\n').filter((line) => !/^(note:|round |$)/.test(line));
  expect(lines).toEqual([expect.stringMatching(message)]);
  expect(snapshot(out)).toEqual(before);
});
