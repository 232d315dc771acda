// How long the death of a worker delays a simulation. Run from the project's root on an idle machine.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { median } from '../../shared/math/statistics.js';
import { fashionMnist } from '../datasets.js';
import { demoTask } from '../demo/demo.js';
import { simulate } from '../simulate.js';
import { localRedis } from '../support/local-redis.js';
import { publish } from '../support/publish.js';

const ROUNDS = 40;

const redis = await localRedis();
const folder: string = await mkdtemp(join(tmpdir(), 'steelyard-workers-'));
const command: string[] = [
  fileURLToPath(new URL('../../cli/main.js', import.meta.url)),
  'worker',
  '--redis',
  redis.url,
];
const workers = [0, 1].map(() => spawn(process.execPath, command, { env: { ...process.env, TMPDIR: folder } }));
try {
  await Promise.all(workers.map(({ stderr }) => once(stderr, 'data')));
  const task = { ...demoTask(fashionMnist()), rounds: ROUNDS };
  const times: number[] = [];
  const remote = await simulate(task, {
    redis: redis.url,
    onRound({ round, collectMs }) {
      if (round > 1) times.push(collectMs);
      // A little later, so that it dies while it runs a job.
      if (round === ROUNDS / 2) setTimeout(() => workers[0].kill('SIGKILL'), collectMs / 2);
    },
  });
  const same = JSON.stringify(remote) === JSON.stringify(await simulate(task));
  const [typical, longest] = [median(times), Math.max(...times)].map((time) => (time / 1000).toFixed(2));
  const outcome = same ? 'the same summary as the local run' : 'a summary that DIFFERS from the local run';
  publish(
    'docs/scaling.md',
    'workers',
    `The median round took ${typical} s and the longest ${longest} s, with ${outcome}.`,
  );
} finally {
  for (const worker of workers) worker.kill('SIGKILL');
  await Promise.all([redis.kill(), rm(folder, { recursive: true, force: true })]);
}
