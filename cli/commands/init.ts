import { Command } from 'commander';
import { printable } from '../../shared/text.js';
import type { InitOptions } from '../../simulations/init.js';
import { addClientFlags, addDataFlags } from '../flags.js';
import { notePrinter, print } from '../output/terminal.js';

async function run(flags: InitOptions): Promise<void> {
  const { initTask } = await import('../../simulations/init.js');
  const { simulation } = await initTask({ ...flags, onNote: notePrinter() });
  const path = printable(flags.out);
  print(`Wrote ${path}. Next: steelyard ${simulation ? 'simulate' : 'serve'} ${path}`);
}

export function initCommand(): Command {
  const command = new Command('init').description('check your files, and write a task for them');
  return addDataFlags(addClientFlags(command))
    .option('--out <file>', 'the task file to write', 'task.json')
    .action(run);
}
