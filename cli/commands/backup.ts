import { Command } from 'commander';
import { printable } from '../../shared/text.js';
import { printStatus } from '../output/terminal.js';

async function run(runFolder: string, out: string): Promise<void> {
  const { backUpDatabase } = await import('../../server/store/database.js');
  await backUpDatabase(runFolder, out);
  printStatus(`Backed up. To resume from the backup, serve the same task with --out ${printable(out)}`);
}

export function backupCommand(): Command {
  return new Command('backup')
    .description("copy a coordinator's run safely, even while it runs")
    .argument('<run-dir>', 'the run folder')
    .argument('<out>', 'a new folder for the copy')
    .action(run);
}
