import { join as joinPath } from 'node:path';
import { join } from 'steelyard/client';
import { serve } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { expect, onTestFinished, test } from 'vitest';
import { savedWeights } from '../support/cli.js';
import { writeSites } from '../support/sites.js';

test('both optimizers go on after everyone restarts, and give the bits of a simulation', async () => {
  const { task: data, files, folder } = writeSites({ sites: 3, rows: 20 });
  const settings = { model: 'linear', optimizer: 'adam', serverOptimizer: 'yogi', participation: { size: 2 } };
  const task = { ...data, ...settings, localSteps: 2, rounds: 8 };
  const [simulated, served] = ['simulated', 'served'].map((name) => joinPath(folder, name));
  await simulate(task, { out: simulated });

  const run = async (stopAt?: number) => {
    let stop = () => {};
    const stopped = new Promise<void>((resolve) => {
      stop = resolve;
    });
    const onRound = ({ round }: { round: number }) => round === stopAt && stop();
    const coordinator = await serve(task, { out: served, port: 0, minClients: 3, token: 'a-token', onRound });
    onTestFinished(() => coordinator.close());
    const { url, token, finished } = coordinator;
    const clients = await Promise.all(
      files.map((path, site) =>
        join({ url, token, data: { path }, state: joinPath(folder, `state-${site}`), worker: false }),
      ),
    );
    await Promise.race([stopped, finished]);
    const { round } = coordinator.status();
    await coordinator.close();
    await Promise.all(clients.map((client) => client.leave()));
    return round;
  };
  expect(await run(3)).toBeLessThan(8);
  expect(await run()).toBe(8);
  expect(savedWeights(served)).toEqual(savedWeights(simulated));
});
