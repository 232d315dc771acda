import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { strategies } from '../../shared/strategies/index.js';
import { resolveTask } from '../../shared/task/task.js';
import { writeSites } from '../support/sites.js';
import { largestDifference, simulated } from './support.js';

const sites = writeSites({ sites: 6, bad: 2 });
const accepted = (task: object) => {
  try {
    return Boolean(resolveTask({ ...task, secureAggregation: true }));
  } catch {
    return false;
  }
};

test.each([...strategies.builtIn].filter((strategy) => accepted({ strategy })))(
  '%s gives the unmasked model, up to rounding',
  async (strategy) => {
    const task = { strategy, model: 'linear', rounds: 4, localSteps: 3, earlyStopping: false };
    const sound = writeSites({ sites: 5, bad: 0, classes: ['no', 'yes'] });
    const masked = await simulated(sound, { ...task, secureAggregation: true });
    expect(largestDifference(masked.weights, (await simulated(sound, task)).weights)).toBeLessThan(1e-5);
  },
);

test('bad sites lose their weight, and are told so', async () => {
  const { summary, notes } = await simulated(sites, { model: 'linear', rounds: 30, secureAggregation: true });
  expect(notes).toContainEqual(expect.stringMatching(/only 21 weights.*could estimate its usual update/));
  expect(summary.clients.filter(({ weight }) => weight < 0.01).map(({ id }) => id)).toEqual(sites.badIds);
  expect(summary.clients.filter(({ findings }) => findings.length > 0).map(({ id }) => id)).toEqual(sites.badIds);
});

test('an update that the others could not hide is shortened, with a note', async () => {
  const strategy = { name: 'fedavg', weighting: { 'site-02': 1000, 'site-03': 1, 'site-04': 1 } };
  const { notes } = await simulated(sites, { model: 'linear', rounds: 2, strategy, secureAggregation: true });
  expect(notes.filter((note) => /too large to be hidden in the sum/.test(note))).toHaveLength(1);
});

test('a run in which too few clients hold weight stops, and says so', async () => {
  const task = { model: 'linear', rounds: 60, secureAggregation: { minClients: 5 } };
  await expect(simulated(sites, task)).rejects.toThrow(
    /no updates for 20 rounds.*fewer than 5 clients have a weight above 0/,
  );
  await expect(simulated(writeSites({ sites: 2 }), { ...task, secureAggregation: true })).rejects.toThrow(
    /2 of the 3 usable replies/,
  );
});

test.each([
  [{ strategy: 'median' }, /"median", which reads each client's update/],
  [{ strategy: 'centered-clipping' }, /sums the same updates again/],
  [{ strategy: 'scaffold' }, /drop out between two masked sums/],
  [{ strategy: 'fedavg', objective: { name: 'auc-margin', scope: 'pooled' } }, /pooled objective/],
  [{ compression: '8-bit' }, /"compression"/],
  [{ participation: { size: 2 } }, /at least 3 clients/],
  [{ secureAggregation: { minClients: 2 } }, /at least 3/],
])('%j is refused before any file is read', async (task, reason) => {
  await expect(simulate({ validation: 'missing.csv', secureAggregation: true, ...task })).rejects.toThrow(reason);
});

test('a model so small that the reported numbers give its updates away is refused', async () => {
  const validation = join(sites.folder, 'tiny.csv');
  writeFileSync(validation, `x,y\n${Array.from({ length: 30 }, (_, i) => `${i / 7},${i / 3}`).join('\n')}\n`);
  const task = { validation, label: 'y', model: 'linear', objective: 'squared-error', secureAggregation: true };
  await expect(simulate({ ...task, simulation: { train: validation } })).rejects.toThrow(/a model with 2 weights/);
});
