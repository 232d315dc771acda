import { readdirSync, statSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { type JoinOptions, join } from 'steelyard/client';
import { type ServeOptions, serve } from 'steelyard/server';
import { expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../support/scratch.js';
import { copyOf, releasesWith } from './records.js';

async function serving(task: object, options: ServeOptions) {
  const run = await serve(task, { port: 0, minClients: 1, ...options });
  onTestFinished(() => run.close());
  return run;
}

async function joining(url: string, path: string, options: Partial<JoinOptions>) {
  const client = await join({ url, data: { path }, worker: false, ...options });
  onTestFinished(() => client.leave());
  return client;
}

test.each(releasesWith('private'))('a privacy account of release %s still counts what was spent', async (release) => {
  const { at, read } = copyOf(release);
  const task = { ...read('private/task.json'), validation: at('validation.csv') };
  const state = at('private/device');

  const other = await serving(task, { out: scratchFolder(), token: 'another-token' });
  await expect(joining(other.url, at('sites/a.csv'), { state, token: 'another-token', maxEpsilon: 3 })).rejects.toThrow(
    'have spent 2 already',
  );

  const run = await serving(task, { out: at('private/run') });
  const spent: number[] = [];
  await joining(run.url, at('sites/a.csv'), { state, on: { privacy: ({ epsilon }) => spent.push(epsilon) } });
  run.resume();
  expect((await run.finished).clients).toMatchObject([{ id: 'a', rounds: 3 }]);
  // One round by itself would have cost less than the recorded two.
  expect(read('private/spent.json').at(-1)).toBeLessThan(1.9);
  expect(spent).toEqual([expect.closeTo(2, 2)]);
});

test.each(releasesWith('masked-devices'))('devices of release %s enter no second sum at one model', async (release) => {
  const { at, read, locate } = copyOf(release);
  const { task } = read('masked.msgpack.gz');
  const notesWith = async (state: string) => {
    const notes: string[] = [];
    const options = { out: scratchFolder(), token: 'another-token', minClients: 3 };
    const run = await serving(locate({ ...task, rounds: 2 }), { ...options, onNote: (note) => notes.push(note) });
    for (const file of ['sites/a.csv', 'sites/b.csv', 'more-sites/c.csv'])
      await joining(run.url, at(file), { state, token: options.token });
    await run.finished;
    return notes.join('\n');
  };
  const refusal = /round 1: clients had already entered another sum/;
  expect(await notesWith(at('masked-devices'))).toMatch(refusal);
  expect(await notesWith(scratchFolder())).not.toMatch(refusal);
});

test.each(releasesWith('embedded'))('a device of release %s keeps its encoder and embeddings', async (release) => {
  const { at, read } = copyOf(release);
  const state = at('embedded/device');
  const stored = () =>
    readdirSync(state)
      .filter((name) => /embeddings|encoder/.test(name))
      .map((name) => [name, statSync(joinPath(state, name)).mtimeMs]);
  const before = stored();
  const task = { ...read('embedded/task.json'), validation: at('messages/validation.csv'), rounds: 2 };
  const run = await serving(task, { out: at('embedded/run') });
  const stages: string[] = [];
  await joining(run.url, at('messages/sites/a.csv'), { state, on: { encoding: ({ stage }) => stages.push(stage) } });
  expect((await run.finished).clients).toMatchObject([{ id: 'a', rounds: 2 }]);
  // Rows that are encoded again are written again, though perhaps as the same bytes.
  expect(stored()).toEqual(before);
  expect(stages).not.toContain('download');
});
