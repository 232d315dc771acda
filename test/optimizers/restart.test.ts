import { join as joinPath } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { savedWeights } from '../support/cli.js';
import { serveUntil } from '../support/restart.js';
import { writeSites } from '../support/sites.js';

test('both optimizers go on after everyone restarts, and give the bits of a simulation', async () => {
  const { task: data, files, folder } = writeSites({ sites: 3, rows: 20 });
  const settings = { model: 'linear', optimizer: 'adam', serverOptimizer: 'yogi', participation: { size: 2 } };
  const task = { ...data, ...settings, localSteps: 2, rounds: 8 };
  const [simulated, served] = ['simulated', 'served'].map((name) => joinPath(folder, name));
  await simulate(task, { out: simulated });

  expect(await serveUntil(task, { folder, files }, 3)).toBeLessThan(8);
  expect(await serveUntil(task, { folder, files })).toBe(8);
  expect(savedWeights(served)).toEqual(savedWeights(simulated));
});
