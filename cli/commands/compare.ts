import { join } from 'node:path';
import { Command } from 'commander';
import { printable } from '../../shared/text.js';
import { addSimulationFlags, type SimulationFlags, simulationOverrides, wholeNumber } from '../flags.js';
import { encodingProgress, Progress } from '../output/progress.js';
import { progressMetric } from '../output/summary.js';
import { notePrinter, print, printJson, table } from '../output/terminal.js';

const DEFAULT_OUT = 'runs/compare';

interface Flags extends SimulationFlags {
  readonly strategies?: string[];
  readonly seeds?: number;
}

async function run(taskPath: string | undefined, flags: Flags): Promise<void> {
  const { loadTask } = await import('../../server/run/task-file.js');
  const { compare } = await import('../../simulations/compare/compare.js');
  const { strategies, seeds, workers, redis, engine, backend, json, out = DEFAULT_OUT } = flags;
  const progress = new Progress(redis === undefined ? 'round' : 'run');
  const task = await loadTask(taskPath, simulationOverrides(flags), flags.classes);
  const comparison = await compare(task, {
    ...{ out, strategies, seeds, workers, redis, engine, backend },
    onNote: notePrinter(),
    onEncoding: encodingProgress(),
    onRun: (done, runs) => progress.update(done, runs),
    onRound: ({ round, rounds, validation }, { name, run, runs }) =>
      progress.update(
        (run - 1) * rounds + round,
        runs * rounds,
        `run ${run} of ${runs}: ${name}  ${progressMetric(task, validation)}`.trimEnd(),
      ),
  }).finally(() => progress.stop());
  if (json) {
    printJson(comparison);
    return;
  }
  print(`\n${table(comparison.table, [...comparison.table[0].keys()].slice(1))}\n`);
  const tested = comparison.strategies.some(({ runs }) => runs.some(({ test }) => test));
  print(
    tested ? 'Metrics are on the test rows.' : 'Without --test these are validation metrics, which are optimistic.',
  );
  print(`The charts are in ${printable(join(out, 'report.html'))}`);
}

export function compareCommand(): Command {
  const command = new Command('compare')
    .description('simulate a task under several strategies and seeds; the same command resumes')
    .option('--strategies <names>', 'separated by commas; "oracle" is fedavg without the faulty clients', (names) =>
      names.split(',').map((name) => name.trim()),
    )
    .option('--seeds <n>', 'seeds for each strategy (default: 3)', wholeNumber(1));
  return addSimulationFlags(command, DEFAULT_OUT).action(run);
}
