// Whether a round costs what its cohort costs: a coordinator with a thousand clients, and one with a million, in turns.
// Run from the project's root, on an idle machine. It exits 1 if a target is missed. Another number as its argument is printed only.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { loadavg } from 'node:os';
import { join } from 'node:path';
import { STORE_FILE } from '../../server/run/folder.js';
import { bytes, markdownTable, milliseconds, whole } from '../../shared/format.js';
import { mean } from '../../shared/math/vectors.js';
import { digits, publish } from '../support/publish.js';
import type { Step, StepResult } from './enrolled-process.js';
import { withLoadTask } from './load-clients.js';

const SIZES: readonly number[] = [1000, Number(process.argv[2] ?? 1_000_000)];
const COHORT = 100;
const TURNS = 10;
const TARGET = { roundRatio: 1.5, bytes: 2e9, restartMs: 10_000 } as const;
/** Without a limit, Node lets garbage grow to several times the live heap. Each minor collection costs more in a large heap, so they are made rarer. */
const HEAP_OPTIONS: string[] = ['--max-old-space-size=1200', '--max-semi-space-size=64'];
const LONGEST_RUN_MS = 20 * 60_000;

/** A coordinator in a process of its own, with the results of each step that it was asked for. */
class Subject {
  readonly results: Partial<Record<Step, StepResult[]>> = {};
  peakBytes = 0;
  storeBytes = 0;
  private child: ChildProcess | undefined;

  constructor(
    private readonly task: object,
    private readonly out: string,
    private readonly clients: number,
  ) {}

  async start(): Promise<void> {
    const argument = JSON.stringify([this.task, this.out, this.clients]);
    this.child = fork(new URL('./enrolled-process.js', import.meta.url), [argument], {
      execArgv: HEAP_OPTIONS,
      timeout: LONGEST_RUN_MS,
    });
    await this.answer(this.child);
  }

  async ask(step: Step): Promise<void> {
    const child = this.child as ChildProcess;
    child.send(step);
    const result = (await this.answer(child)) as StepResult;
    const { ms, cpuMs, peakBytes } = result;
    console.error(`${this.clients} ${step}: ${milliseconds(ms)}, CPU ${milliseconds(cpuMs)}, ${bytes(peakBytes)}`);
    this.results[step] = [...(this.results[step] ?? []), result];
    this.peakBytes = Math.max(this.peakBytes, peakBytes);
    this.storeBytes = statSync(join(this.out, STORE_FILE)).size;
  }

  async kill(): Promise<void> {
    if (this.child?.kill('SIGKILL')) await once(this.child, 'exit');
  }

  mean(step: Step, key: keyof StepResult): number {
    return mean((this.results[step] ?? []).map((result) => result[key]));
  }

  private answer(child: ChildProcess): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const died = (): void => reject(new Error('A coordinator ended early.'));
      child.once('exit', died).once('message', (message) => {
        child.off('exit', died);
        resolve(message);
      });
    });
  }
}

const load = { clients: SIZES[1], cohort: COHORT, rounds: 1_000_000 };
const subjects: Subject[] = await withLoadTask(load, 2, async (task, out) => {
  const all = SIZES.map((size, i) => new Subject({ ...task, earlyStopping: false }, `${out}-${i}`, size));
  try {
    for (const subject of all) {
      await subject.start();
      for (const step of ['enrol', 'firstRound', 'age', 'openDashboard', 'search'] as const) await subject.ask(step);
    }
    // In turns, so that whatever else the machine does falls on both alike.
    for (let turn = 0; turn < TURNS; turn++) {
      for (const subject of all) for (const step of ['rounds', 'refreshDashboard'] as const) await subject.ask(step);
    }
    for (const subject of all) {
      await subject.kill();
      await subject.start();
      for (const step of ['resume', 'writeResults'] as const) await subject.ask(step);
    }
    return all;
  } finally {
    for (const subject of all) await subject.kill();
  }
});

const [few, many] = subjects;
const ratio = (step: Step, key: keyof StepResult): number => many.mean(step, key) / few.mean(step, key);
const timeRow = (title: string, step: Step, key: keyof StepResult = 'ms'): string[] => [
  title,
  ...subjects.map((subject) => milliseconds(subject.mean(step, key))),
  digits(ratio(step, key)),
];
const sizeRow = (title: string, key: 'peakBytes' | 'storeBytes'): string[] => [
  title,
  ...subjects.map((subject) => bytes(subject[key])),
  digits(many[key] / few[key]),
];
const table: string = markdownTable(
  ['Enrolled and connected', ...SIZES.map(whole), 'Ratio'],
  [
    timeRow('A round', 'rounds'),
    timeRow('Its CPU time', 'rounds', 'cpuMs'),
    timeRow('A refresh of the dashboard', 'refreshDashboard'),
    timeRow('An enrolment, with its wait for the disk', 'enrol'),
    timeRow('From a restart after `kill -9` to the next commit', 'resume'),
    timeRow('Its CPU time', 'resume', 'cpuMs'),
    timeRow('The first round, which admits everyone', 'firstRound'),
    timeRow('The first view of the dashboard', 'openDashboard'),
    timeRow('A new search for part of an id', 'search'),
    timeRow('Writing the results', 'writeResults'),
    sizeRow('Peak resident memory, over all of these', 'peakBytes'),
    sizeRow('`run.sqlite`', 'storeBytes'),
  ],
);
const missed: string[] = Object.entries({
  'the time of a round': Math.max(ratio('rounds', 'ms'), ratio('rounds', 'cpuMs')) > TARGET.roundRatio,
  memory: many.peakBytes >= TARGET.bytes,
  'the time of a restart': many.mean('resume', 'ms') >= TARGET.restartMs,
}).flatMap(([name, isMissed]) => (isMissed ? name : []));
const verdict: string = [
  `The targets are ${TARGET.roundRatio} times for a round, ${TARGET.bytes / 1e9} GB, and ${TARGET.restartMs / 1000} s for a restart.`,
  missed.length > 0 ? `Missed: ${missed.join(', ')}.` : 'All were met.',
  `The machine's load average was ${Math.round(loadavg()[1])}.`,
].join(' ');
if (process.argv[2] === undefined) publish('docs/scaling.md', 'enrolled', `${table}\n\n${verdict}`);
else console.log(`${table}\n\n${verdict}`);
process.exitCode = missed.length > 0 ? 1 : 0;
