import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { promisify } from 'node:util';
import type { OwnLoss } from 'steelyard';
import { join } from 'steelyard/client';
import { serve } from 'steelyard/server';
import { simulate } from 'steelyard/simulate';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/cli.js';
import { scratchFolder } from '../support/scratch.js';
import { writeSites } from '../support/sites.js';

test('the CartPole example learns to balance, and drops the robot with wrong rewards', async ({ signal }) => {
  const out = scratchFolder();
  await promisify(execFile)(process.execPath, ['examples/cartpole/federation.js', 'primal-dual', '15', out], {
    cwd: ROOT,
    signal,
  });
  const { validation, clients } = JSON.parse(readFileSync(joinPath(out, 'summary.json'), 'utf8'));
  expect(-validation.loss).toBeGreaterThan(55);
  expect(clients[2]).toMatchObject({ id: 'robot-3', weight: 0 });
});

test('a loss of your own may reuse its array, and each party must bring one', async () => {
  const { validation, files, clients, folder } = writeSites({ sites: 1, rows: 10 });
  const shared = new Float32Array(7);
  // Half the squared distance from all ones.
  const loss: OwnLoss = () => ({
    async evaluate(w) {
      shared.set(w.map((value) => value - 1));
      return { value: Math.hypot(...shared) ** 2 / 2, gradient: shared };
    },
    hvp: async (_w, v) => v,
  });
  const task = {
    validation,
    ignore: ['kind'],
    model: 'linear',
    objective: 'own',
    optimizer: { name: 'storm', lr: 0.5 },
    rounds: 3,
  };
  const options = { out: joinPath(folder, 'run'), port: 0, minClients: 1 };
  await expect(simulate({ ...task, simulation: { clients } })).rejects.toThrow(/"own" runs only from code/);
  await expect(serve(task, options)).rejects.toThrow(/"validationLoss" of serve must be a function/);
  await expect(serve({ validation }, { ...options, validationLoss: loss })).rejects.toThrow(/would never be used/);

  const coordinator = await serve(task, { ...options, validationLoss: loss });
  onTestFinished(() => coordinator.close());
  const client = { url: coordinator.url, token: coordinator.token, data: { path: files[0] }, state: false } as const;
  await expect(join({ ...client, id: 'bare', worker: false })).rejects.toThrow(/"loss" of join must be a function/);
  await (await join({ ...client, loss })).finished;
  expect((await coordinator.finished).validation.loss).toBeLessThan(1e-6);
});
