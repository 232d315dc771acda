import { Command } from 'commander';
import { addSimulationFlags, type SimulationFlags, simulationOverrides } from '../flags.js';
import { Progress } from '../output/progress.js';
import { printSummary, progressMetric } from '../output/summary.js';
import { notePrinter } from '../output/terminal.js';

async function run(taskPath: string | undefined, flags: SimulationFlags): Promise<void> {
  const { loadTask } = await import('../../server/run/task-file.js');
  const { simulate } = await import('../../simulations/simulate.js');
  const { workers, redis, engine, backend, json, out = datedFolder() } = flags;
  const task = await loadTask(taskPath, simulationOverrides(flags));
  const progress = new Progress('round');
  const summary = await simulate(task, {
    out,
    workers,
    redis,
    engine,
    backend,
    onNote: notePrinter(),
    onRound: ({ round, rounds, validation }) => progress.update(round, rounds, progressMetric(validation)),
  }).finally(() => progress.stop());
  printSummary(summary, out, json);
}

export function simulateCommand(): Command {
  const command = new Command('simulate').description('run a task with simulated clients on this machine');
  return addSimulationFlags(command, 'a new one under runs/').action(run);
}

/** A folder under runs/ that no earlier run has used. */
function datedFolder(): string {
  return `runs/${new Date().toISOString().replace(/[:.]/g, '-').slice(0, -1)}`;
}
