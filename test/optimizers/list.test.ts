import { expect, test } from 'vitest';
import { referencePage } from '../../cli/output/reference.js';
import { objectives } from '../../shared/objectives/index.js';
import { optimizers } from '../../shared/optimizers/index.js';
import { registerOptimizer } from '../../shared/optimizers/register.js';
import { strategies } from '../../shared/strategies/index.js';
import { catalogue, search } from '../../shared/task/catalogue.js';
import { resolveTask } from '../../shared/task/task.js';
import { runCli } from '../support/cli.js';

test('list shows every optimizer, objective and strategy with its defaults', async () => {
  const { code, stdout } = await runCli(['list']);
  expect(code).toBe(0);
  for (const registry of [optimizers, objectives, strategies]) {
    for (const { name } of registry.all()) expect(stdout).toContain(`\n  ${name}: `);
  }
  expect(stdout).toMatch(/ aida: .*\n.* eps=1e-9 projections=2/);
});

test('the catalogue has the defaults that a task gets, for what users register too', () => {
  registerOptimizer({ name: 'mine', options: { reach: { default: 2, description: 'How |far|.' } }, step() {} });
  const all = catalogue();
  expect(search(all, 'cross-entropy').map(({ kind }) => kind)).toEqual(['objectives']);
  const [{ common, components }] = search(all, 'optimizers');
  expect(common.map(({ name }) => name)).toContain('weightDecay');
  for (const { name, options } of components.filter(({ name }) => name !== 'storm-pg')) {
    const listed = Object.fromEntries([...common, ...options].map((option) => [option.name, option.default]));
    expect({ name, ...listed }).toEqual(resolveTask({ optimizer: name }).optimizer);
  }
  const page = referencePage(all.keys, all.families);
  expect(page).toContain('| `reach` | number | `2` | How \\|far\\|. |');
  for (const key of [...Object.keys(resolveTask({})), 'participation.quorum']) expect(page).toContain(`| \`${key}\` |`);
  expect(() => search(all, 'adm')).toThrow(/Did you mean "adam"/);
});
