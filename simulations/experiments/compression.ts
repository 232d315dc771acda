/** Regenerates the compression table of docs/scaling.md. Run from the project's root. */

import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { join } from '../../client-sdk/node.js';
import { loadTask, serve } from '../../server/index.js';
import { readLabelledTable } from '../../server/run/context.js';
import { columnText } from '../../shared/data/index.js';
import { MATRIX_LABEL } from '../../shared/data/table.js';
import { markdownTable, meanAndDeviation } from '../../shared/format.js';
import { resolveTask, type Task } from '../../shared/task/task.js';
import { type DataSplit, mnist } from '../datasets.js';
import { demoTask } from '../demo/demo.js';
import { publish } from '../support/publish.js';
import { tcpRelay } from '../support/tcp-relay.js';
import { paperRun } from './paper/vision.js';
import { cached, cachedSimulation } from './support/cache.js';

const CLIENTS = 2;
const ROWS = 64;
const PIXELS = 784;
/** Rounds 2 and 3 are counted. Nobody has lost weight by then, so every client sends all its vectors. */
const FIRST = 1;
const LAST = 3;

/** TCP payload in both directions for one client and round, counted by a relay between real clients and a coordinator. */
async function socketBytes(task: Task, { test }: DataSplit): Promise<number> {
  const folder = await mkdtemp(joinPath(tmpdir(), 'steelyard-bytes-'));
  const totals: number[] = [];
  const brief = { ...task, validation: test, test: undefined, rounds: LAST, evaluateEvery: LAST };
  const coordinator = await serve(brief, {
    out: joinPath(folder, 'run'),
    port: 0,
    minClients: CLIENTS,
    onRound: () => totals.push(relay.bytes),
  });
  const relay = await tcpRelay([coordinator.url]);
  const table = await readLabelledTable(test, task);
  const inputs = Float32Array.from(table.matrix?.values.subarray(0, ROWS * PIXELS) ?? []);
  const data = { inputs, labels: columnText(table, MATRIX_LABEL).slice(0, ROWS) };
  for (let i = 0; i < CLIENTS; i++)
    await join({ url: relay.url, token: coordinator.token, id: `c${i}`, data, state: folder, worker: false });
  await coordinator.finished;
  relay.close();
  await rm(folder, { recursive: true });
  return (totals[LAST - 1] - totals[FIRST - 1]) / (LAST - FIRST) / CLIENTS;
}

const demo: Task = resolveTask(demoTask(mnist()));
const paper: Task = await loadTask('simulations/tasks/paper-mnist.json');
const VARIANTS: readonly (readonly [string, string, Task])[] = [
  ['Demo', 'none', demo],
  [
    'Demo',
    '`16-bit`, products every 2nd round',
    { ...demo, compression: '16-bit', strategy: { ...demo.strategy, productEvery: 2 } },
  ],
  ['Demo', '`8-bit`', { ...demo, compression: '8-bit' }],
  ["The paper's", 'none', paper],
  ["The paper's", '`8-bit`', { ...paper, compression: '8-bit' }],
];

const rows: string[][] = [];
for (const [name, setting, task] of VARIANTS) {
  const count = (counted: Task): Promise<number> =>
    cached('compression', ['bytes', counted], () => socketBytes(counted, mnist()));
  const ratio = (await count(task)) / (await count(resolveTask({ ...task, strategy: 'fedavg', compression: 'none' })));
  const accuracies: number[] = [];
  for (const seed of name === 'Demo' ? [0, 1, 2] : [0]) {
    const title = `${name}, ${setting}, seed ${seed}`;
    const { test } =
      name === 'Demo'
        ? await cachedSimulation('compression', title, { ...task, seed }, { workers: 1 })
        : (await paperRun(title, task, 1)).summary;
    accuracies.push(100 * Number(test?.accuracy));
  }
  rows.push([name, setting, ratio.toFixed(2), meanAndDeviation(accuracies, 2)]);
}
publish(
  'docs/scaling.md',
  'compression',
  markdownTable(['Task', 'Compression', "Bytes over float32 `fedavg`'s", 'Test accuracy, %'], rows),
);
