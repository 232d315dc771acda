import { constants } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import type { UnfinishedRun } from '../../server/federation/summary.js';
import { printable } from '../../shared/text.js';
import { addSimulationFlags, type ModuleFlags, type SimulationFlags, simulationOverrides } from '../flags.js';
import { onInterrupt } from '../interrupt.js';
import { encodingProgress, Progress } from '../output/progress.js';
import { printSummary, printUnfinished, progressMetric } from '../output/summary.js';
import { notePrinter, printStatus } from '../output/terminal.js';

async function run(taskPath: string | undefined, flags: SimulationFlags & ModuleFlags): Promise<void> {
  const { loadTask } = await import('../../server/run/task-file.js');
  const { CONTINUE_FILE, simulate } = await import('../../simulations/simulate.js');
  const { workers, redis, engine, backend, json, out = datedFolder() } = flags;
  const task = await loadTask(taskPath, simulationOverrides(flags), flags.classes);
  const progress = new Progress('round');
  const stop = new AbortController();
  let unfinished: UnfinishedRun | undefined;
  let exitCode = 0;
  onInterrupt((signal) => {
    exitCode = 128 + constants.signals[signal];
    stop.abort();
    progress.stop();
    printStatus('Stopping after this round. Press Ctrl-C again to end at once, without a model.');
  });
  try {
    const summary = await simulate(task, {
      ...{ out, workers, redis, engine, backend },
      signal: stop.signal,
      onNote: notePrinter(),
      onEncoding: encodingProgress(),
      onRound: ({ round, rounds, validation }) => progress.update(round, rounds, progressMetric(task, validation)),
      onUnfinished: (run) => {
        unfinished = run;
      },
    }).finally(() => progress.stop());
    printSummary(summary, out, json);
  } catch (error) {
    if (error !== stop.signal.reason) throw error;
    process.exitCode = exitCode;
    if (unfinished === undefined) return printStatus('Stopped before the first round ended, so there is no model.');
    printUnfinished(unfinished, task, out);
    const { summary, folder } = unfinished;
    const modules = (flags.module ?? []).flatMap((module) => ['--module', module]);
    const command = [
      'steelyard',
      'simulate',
      join(folder, CONTINUE_FILE),
      ...modules,
      '--out',
      join(folder, 'continued'),
    ];
    printStatus(
      `Stopped after round ${summary.rounds} of ${task.rounds}. This runs the rest from that model, with fresh client weights:`,
    );
    printStatus(`  ${printable(command.map(shellWord).join(' '))}`);
  }
}

function shellWord(word: string): string {
  return /^[\w./:=@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function simulateCommand(): Command {
  const command = new Command('simulate').description('run a task with simulated clients on this machine');
  return addSimulationFlags(command, 'a new one under runs/').action(run);
}

/** A folder under runs/ that no earlier run has used. */
function datedFolder(): string {
  return `runs/${new Date().toISOString().replace(/[:.]/g, '-').slice(0, -1)}`;
}
