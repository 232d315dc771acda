import { readFileSync } from 'node:fs';
import { join } from 'steelyard/client';
import { expect, onTestFinished, test } from 'vitest';
import { presetModel } from '../../shared/model/presets.js';
import { tcpRelay } from '../../simulations/support/tcp-relay.js';
import { coordinate, dial, sites, TOKEN } from '../coordinator/harness.js';
import { scratchFolder } from '../support/scratch.js';
import { saveModel } from './support.js';

const shape = { inputShape: [6], outputSize: 3, finalActivation: 'softmax' } as const;
const path = saveModel(presetModel({ name: 'mlp', hidden: [500, 500], activation: 'relu' }, shape, 0));
const FROZEN_BYTES = 4 * 500 * 500;

test('frozen weights reach a client once, however many rounds and connections follow', async () => {
  const task = { model: { name: 'file', path, train: ['output'] }, rounds: 6, strategy: 'fedavg' };
  const coordinator = await coordinate(task, { onRound: ({ round }) => round % 2 === 0 && round < 6 && relay.cut() });
  const relay = await tcpRelay([coordinator.url]);
  onTestFinished(relay.close);
  const phases: string[] = [];
  const client = await join({
    ...{ url: relay.url, token: TOKEN, data: readFileSync(sites.files[1], 'utf8'), state: scratchFolder() },
    ...{ worker: false, on: { status: ({ phase }) => phases.push(phase) } },
  });
  expect(await client.finished).toMatchObject({ completed: true, rounds: 6 });
  expect(phases.filter((phase, i) => phase === 'preparing' && phases[i - 1] !== phase)).toHaveLength(3);
  expect(relay.bytes / FROZEN_BYTES).toBeGreaterThan(1);
  expect(relay.bytes / FROZEN_BYTES).toBeLessThan(1.3);
});

test('a client that holds another model, or says nothing, gets the whole briefing', async () => {
  const { url } = await coordinate({ model: { name: 'file', path } });
  const { modelDigest } = await dial(url, 'a').next('briefing');
  expect((await dial(url, 'a', { modelDigest }).next('briefing')).briefing.model).toBeUndefined();
  for (const auth of [{}, { modelDigest: 'another' }]) {
    expect((await dial(url, 'a', auth).next('briefing')).briefing.model.weights).toHaveLength(6);
  }
});

test('a client of the first release is told to upgrade where the model is a graph, and is not enrolled', async () => {
  const { url, client } = await coordinate({ model: { name: 'file', path, lora: { rank: 2 } } });
  expect(await dial(url, 'old', { protocols: [1, 2] }).verdict).toEqual({
    code: 'protocol',
    message: expect.stringContaining('Upgrade Steelyard.'),
    retry: false,
  });
  expect(await client('old')).toBeUndefined();
  expect(await dial(url, 'new', { graphVersion: 1 }).verdict).toBe('admitted');
});
