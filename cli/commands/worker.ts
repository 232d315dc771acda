import { Command } from 'commander';
import { type ModuleFlags, moduleOption, redisOption, wholeNumber } from '../flags.js';
import { printStatus, waitForStopSignal } from '../output/terminal.js';

interface Flags extends ModuleFlags {
  readonly redis: string;
  readonly concurrency?: number;
}

async function run({ redis, concurrency, module: modules }: Flags): Promise<void> {
  const { startWorker } = await import('../../simulations/remote/worker.js');
  let jobs = 0;
  const worker = await startWorker({
    redis,
    concurrency,
    modules,
    onNote: (note) => printStatus(`note: ${note}`),
    onJob() {
      if (Number.isInteger(Math.log10(++jobs))) printStatus(`Jobs done: ${jobs}`);
    },
  });
  printStatus('Waiting for jobs.');
  await waitForStopSignal();
  await worker.close();
  printStatus(`Stopped. Jobs done: ${jobs}`);
}

export function workerCommand(): Command {
  return new Command('worker')
    .description('do jobs for simulate and compare, wherever they run')
    .addOption(redisOption('the Redis that carries the jobs').makeOptionMandatory())
    .option('--concurrency <n>', 'jobs at a time, each in a thread (default: 1)', wholeNumber(1, 256))
    .addOption(moduleOption())
    .action(run);
}
