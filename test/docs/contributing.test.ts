import { appendFileSync, cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, startProcess } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { outputOf, textOf, usersFolder } from './manual.js';

/** A copy of the sources with the page's samples, each added to the file that its first line names. */
function extendedProject() {
  const cwd = scratchFolder();
  const parts = [...JSON.parse(textOf('tsconfig.json')).include, 'tsconfig.json', 'package.json', 'dist/report'];
  for (const part of parts) cpSync(join(ROOT, part), join(cwd, part), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  const changes = [...textOf('CONTRIBUTING.md').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => {
    const [, path, text] = code.match(/^\/\/ (\S+)\n(.*)/s) ?? [];
    const change = existsSync(join(cwd, path)) ? `${text.trim().split('\n').length} line in ${path}` : `new ${path}`;
    appendFileSync(join(cwd, path), text);
    return change;
  });
  return { cwd, changes };
}

test('an optimizer, an objective and a strategy each take one file and one line', async () => {
  const { cwd, changes } = extendedProject();
  expect(changes).toEqual([
    'new shared/optimizers/sign-sgd.ts',
    '1 line in shared/optimizers/built-in.ts',
    'new shared/objectives/fourth-power.ts',
    '1 line in shared/objectives/built-in.ts',
    'new shared/strategies/by-loss.ts',
    '1 line in shared/strategies/built-in.ts',
  ]);
  expect(await outputOf(startProcess('tsc', [], { cwd }))).toBe('');

  const steelyard = (...args: string[]) => outputOf(startProcess('node', ['dist/cli/main.js', ...args], { cwd }));
  expect(await steelyard('list')).toMatch(/ by-loss: .* fourth-power: .* sign-sgd: /s);
  const folder = usersFolder({ ranked: true });
  const added = { strategy: 'by-loss', objective: 'fourth-power', optimizer: 'sign-sgd' };
  const task = {
    ...added,
    validation: 'validation.csv',
    label: 'relevance',
    rounds: 20,
    simulation: { clients: 'sites' },
  };
  writeFileSync(join(folder, 'task.json'), JSON.stringify(task));
  await steelyard('simulate', join(folder, 'task.json'), '--workers', '2', '--out', folder);
  const [header, first] = readFileSync(join(folder, 'history.csv'), 'utf8')
    .split('\n')
    .map((line) => line.split(','));
  const { validation } = JSON.parse(readFileSync(join(folder, 'summary.json'), 'utf8'));
  expect(validation.loss).toBeLessThan(Number(first[header.indexOf('validation.loss')]) / 10);
});
