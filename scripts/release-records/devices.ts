// Served runs that stop halfway, with the state of their devices.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { MESSAGES, TABLE } from './inputs.js';
import { type Release, SERVING, saveJson, siteOf } from './release.js';
import { TASK } from './runs.js';

/** Leaves the store, and the files of an encoder. */
function removeResults(out: string): void {
  for (const name of ['history.csv', 'summary.json', 'task.json', 'model/model.json', 'model/weights.bin'])
    rmSync(`${out}/${name}`, { force: true });
}

async function recordTracked({ serve, join }: Release): Promise<void> {
  const { url, finished } = await serve({ ...TASK, rounds: 3 }, { ...SERVING, out: 'halfway' });
  for (const id of ['a', 'b']) await join({ url, ...siteOf(id, `device-${id}`) });
  await finished;
  removeResults('halfway');
  rmSync('halfway/model', { recursive: true });
}

/** A private run cannot be extended, so it is paused before its last round. */
async function recordPrivate({ serve, join }: Release): Promise<void> {
  const task = {
    ...TABLE,
    model: 'linear',
    batchSize: 8,
    rounds: 3,
    privacy: { unit: 'row', epsilon: 2, delta: 1e-5 },
  };
  saveJson('private/task.json', task);
  const spent: number[] = [];
  let onPaused = (): void => {};
  const paused = new Promise<void>((resolve) => (onPaused = resolve));
  const run = await serve(task, {
    ...SERVING,
    out: 'private/run',
    minClients: 1,
    onRound({ round }) {
      if (round < 2) return;
      run.pause();
      onPaused();
    },
  });
  const on = { privacy: ({ epsilon }: { epsilon: number }) => spent.push(epsilon) };
  const client = await join({ url: run.url, ...siteOf('a', 'private/device'), on });
  await paused;
  await run.close();
  await client.leave();
  if (spent.length !== 2) throw new Error(`The private device paid for ${spent.length} rounds, not 2.`);
  saveJson('private/spent.json', spent);
}

async function recordEmbeddings({ serve, join }: Release): Promise<void> {
  const task = { ...MESSAGES, encoder: 'encoder', model: 'linear', rounds: 1 };
  saveJson('embedded/task.json', task);
  const { url, finished } = await serve(task, { ...SERVING, out: 'embedded/run', minClients: 1 });
  await join({ url, ...siteOf('a', 'embedded/device', 'messages/sites') });
  await finished;
  removeResults('embedded/run');
}

function recordPythonIdentity({ checkout }: Release): void {
  const program = `
from pathlib import Path
from steelyard.identity import load_identity
for name in (None, "Site ä"): load_identity(Path("python-device"), name)`;
  const python = process.env.STEELYARD_PYTHON ?? join(checkout, '.venv/bin/python');
  execFileSync(python, ['-Bc', program], { env: { ...process.env, PYTHONPATH: join(checkout, 'client-sdk/python') } });
}

export async function recordDevices(release: Release): Promise<void> {
  for (const record of [recordTracked, recordPrivate, recordEmbeddings, recordPythonIdentity]) await record(release);
}
