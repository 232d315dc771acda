import { Command } from 'commander';
import {
  addSimulatorFlags,
  addTaskFlags,
  datedFolder,
  type SimulatorFlags,
  type TaskFlags,
  taskOverrides,
} from '../flags.js';
import { Progress } from '../output/progress.js';
import { headline, printSummary } from '../output/summary.js';
import { noteTeller } from '../output/terminal.js';

interface Flags extends TaskFlags, SimulatorFlags {
  readonly clients?: string;
}

async function run(taskPath: string | undefined, flags: Flags): Promise<void> {
  const { loadTask } = await import('../../server/run/task-file.js');
  const { simulate } = await import('../../simulations/simulate.js');
  const { clients, workers, engine, backend, json, out = datedFolder() } = flags;
  const task = await loadTask(taskPath, {
    ...taskOverrides(flags),
    simulation: clients === undefined ? undefined : { clients },
  });
  const progress = new Progress('round');
  const summary = await simulate(task, {
    out,
    workers,
    engine,
    backend,
    onNote: noteTeller(),
    onRound: ({ round, rounds, validation }) => progress.update(round, rounds, headline(validation)),
  }).finally(() => progress.stop());
  printSummary(summary, out, json);
}

export function simulateCommand(): Command {
  const command = new Command('simulate')
    .description('run a task with simulated clients on this machine')
    .option('--clients <dir>', "a folder with one CSV file for each client, named by the client's id");
  return addSimulatorFlags(addTaskFlags(command, 'a new one under runs/')).action(run);
}
