import { execFileSync } from 'node:child_process';
import { appendFileSync, cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';

const EXPERIMENT = `
import { cached } from './dist/simulations/experiments/support/cache.js';
import { median } from './dist/shared/math/statistics.js';
let computed = false;
const result = await cached('test', { values: [1, 2] }, async () => {
  computed = true;
  return median([1, 2]);
});
console.log(JSON.stringify({ result, computed }));`;

test('an experiment resumes until code that can affect it changes', () => {
  const cwd = scratchFolder();
  for (const entry of ['dist', 'package.json']) cpSync(join(ROOT, entry), join(cwd, entry), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'), 'junction');
  writeFileSync(join(cwd, 'experiment.js'), EXPERIMENT);
  const run = (): unknown => JSON.parse(execFileSync(process.execPath, ['experiment.js'], { cwd, encoding: 'utf8' }));
  const touch = (path: string): void => appendFileSync(join(cwd, path), '\n');

  expect(run()).toEqual({ result: 2, computed: true });
  touch('dist/simulations/benchmarks/load.js');
  expect(run()).toEqual({ result: 2, computed: false });

  const statistics = join(cwd, 'dist/shared/math/statistics.js');
  writeFileSync(statistics, readFileSync(statistics, 'utf8').replace("middle = 'upper'", "middle = 'lower'"));
  expect(run()).toEqual({ result: 1, computed: true });
  expect(run()).toEqual({ result: 1, computed: false });

  for (const path of ['dist/simulations/experiments/paper.js', 'package-lock.json']) {
    touch(path);
    expect(run(), path).toEqual({ result: 1, computed: true });
  }
});
