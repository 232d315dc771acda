import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { scriptedCoordinator } from '../client/scripted-coordinator.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

const linesOf = (path) => readFileSync(path, 'utf8').trim().split('\n');
const inThousandths = (line) => line.replace(/^[^,]+/, (cell) => Math.round(cell * 1000));

async function notesOf(task) {
  const notes: string[] = [];
  await simulate({ ...task, rounds: 1 }, { onNote: (note) => notes.push(note) });
  return notes;
}

test('a device tells its owner of another unit in its new rows', async () => {
  const sites = writeSites({ sites: 1, bad: 0 });
  const [header, ...lines] = linesOf(sites.files[0]);
  const coordinator = await scriptedCoordinator(sites.task);
  const notes: string[] = [];
  const client = await coordinator.admit({ data: { path: sites.files[0] }, on: { note: (note) => notes.push(note) } });
  expect(notes).toEqual([]);
  await client.setData([header, ...lines.map(inThousandths)].join('\n'));
  expect(notes).toEqual([expect.stringContaining('Likely cause: thousands')]);
  await client.leave();
});

test('a simulation counts the validation and test rows in each site', async () => {
  const sites = writeSites({ sites: 2, bad: 0 });
  appendFileSync(sites.files[0], `${linesOf(sites.validation).slice(1, 21).join('\n')}\n`);
  appendFileSync(sites.files[1], `${linesOf(sites.test).slice(1, 11).join('\n')}\n`);
  const notes = await notesOf({ ...sites.task, test: sites.test });
  expect(notes.map((note) => /^(.*): (\d+) of the \d+ rows of (.*) are also/.exec(note)?.slice(1))).toEqual([
    [sites.files[0], '20', sites.validation],
    [sites.files[1], '10', sites.test],
  ]);
});

test('each natural site of one table is checked by itself', async () => {
  const { test: train, validation } = writeSites();
  const [header, ...lines] = linesOf(train);
  const rows = lines.map((line, row) => (row < 60 ? `${inThousandths(line)},north` : `${line},south`));
  writeFileSync(train, [`${header},site`, ...rows].join('\n'));
  const simulation = { train, partition: { name: 'column', column: 'site' } };
  expect(await notesOf({ validation, label: 'kind', simulation })).toEqual([
    expect.stringMatching(/site "north": .* Likely cause: thousands/),
  ]);
});

test('"missing" holds in a run that starts from an earlier model', async () => {
  const sites = writeSites({ sites: 2, bad: 0 });
  const out = join(scratchFolder(), 'first');
  await simulate({ ...sites.task, rounds: 1 }, { out });
  const [header, ...lines] = linesOf(sites.files[0]);
  const coded = lines.map((line, row) => (row % 5 === 0 ? line.replace(/^[^,]+/, '-999') : line));
  writeFileSync(sites.files[0], [header, ...coded].join('\n'));
  const task = { ...sites.task, model: join(out, 'model', 'model.json') };
  expect((await notesOf(task)).join()).toContain('is -999 in 20%');
  const notes = (await notesOf({ ...task, missing: [-999] })).join();
  expect(notes).toContain('validation median: 24');
  expect(notes).not.toContain('-999');
});
