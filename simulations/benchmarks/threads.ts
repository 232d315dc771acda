/** Two workers against one on the paper's task. Run from the project's root, on an idle machine. */
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { markdownTable } from '../../shared/format.js';
import { mean } from '../../shared/math/vectors.js';
import { publish } from '../support/publish.js';

/** The runs take turns of this many rounds, so that a change in the machine's speed meets them all. */
const TURN = 10;

const { values } = parseArgs({ options: { rounds: { type: 'string', default: '2000' } } });
const rounds: number = Number(values.rounds);

function start(workers: number): ChildProcess {
  const run = fork(new URL('./threads-run.js', import.meta.url), [workers, rounds, TURN].map(String));
  run.once('exit', (code) => {
    if (code !== 0) throw new Error(`A run with ${workers} workers failed.`);
  });
  return run;
}

async function turnMs(run: ChildProcess): Promise<number> {
  const [ms]: unknown[] = await once(run, 'message');
  return Number(ms);
}

const variants: { name: string; runs: ChildProcess[]; ms: number }[] = [
  { name: 'One worker', runs: [start(1)], ms: 0 },
  { name: 'Two workers', runs: [start(2)], ms: 0 },
  { name: 'Two unrelated runs side by side, one worker each', runs: [start(1), start(1)], ms: 0 },
];
await Promise.all(variants.flatMap(({ runs }) => runs.map(turnMs)));
for (let done = 0; done < rounds; done += TURN) {
  for (const variant of variants) {
    for (const run of variant.runs) run.send('go');
    variant.ms += mean(await Promise.all(variant.runs.map(turnMs))) / variant.runs.length;
  }
}
const rows: string[][] = variants.map(({ name, ms }) => [
  name,
  `${(ms / 1000).toFixed(1)} s`,
  (variants[0].ms / ms).toFixed(2),
]);
publish('docs/benchmarks.md', 'threads', markdownTable(['', `Time for each ${rounds} rounds`, 'Speed'], rows));
