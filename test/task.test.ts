import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import fc from 'fast-check';
import { resolveTask, SteelyardError } from 'steelyard';
import { loadTask } from 'steelyard/server';
import { expect, test } from 'vitest';
import { ROOT } from './support/cli.js';
import { scratchFolder } from './support/scratch.js';

const WRONG: [unknown, RegExp][] = [
  [{ round: 3 }, /unknown key "round". Did you mean "rounds"\?/],
  [{ rounds: 0 }, /"rounds" must be at least 1, not 0/],
  [{ rounds: '10' }, /"rounds" must be a number, not "10"/],
  [{ rounds: 1.5 }, /"rounds" must be a whole number/],
  [{ strategy: 'fedavgg' }, /"strategy.name" cannot be "fedavgg". Did you mean "fedavg"\?/],
  [{ strategy: {} }, /"strategy.name" must be the strategy's name/],
  [{ optimizer: { name: 'sgd', rl: 1 } }, /"optimizer" has an unknown key "rl"/],
  [{ optimizer: { name: 'sgd', lr: -1 } }, /"optimizer.lr" must be above 0, not -1/],
  [{ model: { name: 'mlp', hidden: [4, 0] } }, /"model.hidden\[1\]" must be at least 1/],
  [{ participation: { fraction: 0.5, size: 3 } }, /"participation" takes "fraction" or "size", not both/],
  [{ version: 2 }, /newer Steelyard/],
  [[], /must be an object, not a list/],
];

test.each(WRONG)('%j is refused with its key and its fix', (task, message) => {
  expect(() => resolveTask(task)).toThrow(message);
});

test('a resolved task resolves to itself', () => {
  const task = resolveTask({ strategy: 'fedavg', model: 'net/model.json' });
  expect(task.model).toEqual({ name: 'file', path: 'net/model.json' });
  expect(task.optimizer).toMatchObject({ name: 'sgd', lr: 0.05 });
  expect(resolveTask(JSON.parse(JSON.stringify(task)))).toEqual(task);
});

test('any JSON under any key resolves, or is refused in printable words', () => {
  const keys = fc.constantFrom(...Object.keys(resolveTask({})), 'validation', '__proto__', '\u001b[2J');
  fc.assert(
    fc.property(keys, fc.jsonValue({ stringUnit: 'binary' }), (key, value) => {
      try {
        resolveTask({ [key]: value });
      } catch (error) {
        expect(error).toBeInstanceOf(SteelyardError);
        expect((error as Error).message).not.toMatch(/\p{Cc}/u);
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('the published JSON Schema agrees with the reader', () => {
  const schema = JSON.parse(readFileSync(join(ROOT, 'dist/task.schema.json'), 'utf8'));
  const accepts = new Ajv().compile(schema);
  for (const task of [{}, { strategy: 'fedavg', model: 'a/model.json' }, resolveTask({ model: 'lenet5' })]) {
    expect(accepts(task), JSON.stringify(accepts.errors)).toBe(true);
  }
  for (const [task] of WRONG.slice(0, 9)) expect(accepts(task)).toBe(false);
});

test("a file's paths start from its folder, and overrides win", async () => {
  const folder = scratchFolder();
  const path = join(folder, 'task.json');
  const written = {
    validation: 'v.csv',
    test: { images: 'i', labels: 'l' },
    model: 'm/model.json',
    rounds: 5,
    strategy: { name: 'fedavg', weighting: 'equal' },
    simulation: { train: 'all.csv', holdOut: 7 },
  };
  writeFileSync(path, JSON.stringify(written));
  expect(await loadTask(path, { rounds: 9, seed: undefined, strategy: 'fedavg' })).toMatchObject({
    validation: join(folder, 'v.csv'),
    test: { images: join(folder, 'i'), labels: join(folder, 'l') },
    model: { path: join(folder, 'm/model.json') },
    rounds: 9,
    strategy: { weighting: 'equal' },
    simulation: { train: join(folder, 'all.csv') },
  });
  const { simulation, validation } = await loadTask(path, { validation: 'here.csv', simulation: { clients: 'sites' } });
  expect([validation, simulation.clients, simulation.train, simulation.holdOut]).toEqual([
    'here.csv',
    'sites',
    undefined,
    7,
  ]);
});
