// What simulations leave: run folders, an interrupted run and a comparison.
import { readFileSync } from 'node:fs';
import { MESSAGES, TABLE } from './inputs.js';
import { type Release, saveJson, write } from './release.js';

export const TASK = {
  ...TABLE,
  model: 'linear',
  objective: 'ap',
  // The bias of a ranking has a gradient of rounding noise, which differs between runtimes and a small eps would amplify.
  optimizer: { name: 'adam', eps: 0.01 },
  batchSize: 8,
  rounds: 6,
};

const ON_SITES = { simulation: { clients: 'sites' } };
const VERSIONS = { validation: 'versions/validation.csv', simulation: { clients: 'versions/sites' } };
const ON_MESSAGES = { ...MESSAGES, simulation: { clients: 'messages/sites' } };

/** One for each kind of model and of encoding. */
const RUNS = {
  onnx: { ...TABLE, ...ON_SITES, model: 'net.onnx' },
  adapters: { ...TABLE, ...ON_SITES, model: { name: 'file', path: 'net.onnx', lora: { rank: 1 } } },
  spellings: {
    ...VERSIONS,
    label: 'broken',
    categorical: ['version'],
    categories: { version: ['1.1', '1.10', '1.2'] },
  },
  labels: { ...VERSIONS, label: ['slow', 'broken'] },
  text: { ...ON_MESSAGES, textBuckets: 64 },
  encoder: { ...ON_MESSAGES, encoder: 'encoder' },
  photos: { validation: 'photos/validation', photos: { size: 4 }, simulation: { clients: 'photos/sites' } },
};

async function recordInterrupted({ simulate }: Release): Promise<void> {
  const stop = new AbortController();
  await simulate(
    { ...TASK, ...ON_SITES },
    {
      out: 'interrupted',
      workers: 1,
      signal: stop.signal,
      onRound: ({ round }) => round === 2 && stop.abort(),
      onUnfinished: () => {},
    },
  ).catch((error: unknown) => {
    if (error !== stop.signal.reason) throw error;
  });
  // Its paths are absolute. The tests put their own folder in this name's place.
  const path = 'interrupted/continue.json';
  write(path, readFileSync(path, 'utf8').replaceAll(process.cwd(), '/RELEASE'));
}

export async function recordRuns(release: Release): Promise<void> {
  const { simulate, predict, compare } = release;
  saveJson('task.json', TASK);
  await simulate({ ...TASK, ...ON_SITES }, { out: 'finished', workers: 1 });
  saveJson('predictions.json', (await predict('finished', TASK.validation)).rows);
  for (const [name, task] of Object.entries(RUNS)) {
    const out = `run-folders/${name}`;
    await simulate({ model: 'linear', rounds: 3, ...task }, { out, workers: 1 });
    saveJson(`${out}.json`, { data: task.validation, predictions: await predict(out, task.validation) });
  }
  await recordInterrupted(release);
  const compared = {
    task: { ...TABLE, ...ON_SITES, model: 'linear', rounds: 2 },
    strategies: ['primal-dual'],
    seeds: 1,
  };
  await compare(compared.task, { ...compared, out: 'comparison', workers: 1 });
  saveJson('compared.json', compared);
}
