import { relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { join } from 'steelyard/client';
import { expect, test } from 'vitest';
import { startCoordinator, TOKEN } from '../browser/support.js';
import { runCli, savedWeights } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { ownComponents } from './own-components.js';

const own = await ownComponents();
const options = { token: TOKEN, data: { path: own.file }, state: false } as const;

async function trainedBy(client: (url: string) => Promise<unknown>) {
  const out = scratchFolder();
  const { url, finished } = await startCoordinator(own.task, { minClients: 1, out });
  await client(url);
  expect((await finished).clients).toMatchObject([{ rounds: 3 }]);
  return savedWeights(out);
}

test('own components train the same model in a worker, on the calling thread and from the command', async () => {
  const expected = await trainedBy((url) => join({ ...options, url, worker: false }));
  for (const module of [relative('.', own.module), pathToFileURL(own.module)])
    expect(await trainedBy((url) => join({ ...options, url, modules: [module] }))).toEqual(expected);
  const command = async (url: string) => {
    const env = { STEELYARD_TOKEN: TOKEN };
    const result = await runCli(['join', url, '--data', own.file, '--module', 'own.mjs'], { cwd: own.folder, env });
    expect(result.code, result.stderr).toBe(0);
  };
  expect(await trainedBy(command)).toEqual(expected);
});

test('an unknown strategy is refused at the briefing, with a pointer to modules', async () => {
  const { url } = await startCoordinator({ ...own.task, objective: 'squared-error', optimizer: 'sgd' });
  await expect(join({ ...options, url })).rejects.toThrow(/strategy "own-scaled".*"modules"/);
});

test.each([
  [['none.js'], /Cannot load the module .*none\.js/],
  [['data:text/javascript,export default 1'], /default export must be a function/],
  ['own.js', /"modules" must be a list/],
])('the modules %j are refused', async (modules, message) => {
  const { url } = await startCoordinator(own.task);
  await expect(join({ ...options, url, modules })).rejects.toThrow(message);
});
