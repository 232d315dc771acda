import { Command, Option } from 'commander';
import { addModuleFlag } from '../flags.js';
import { print, printJson } from '../output/terminal.js';

async function run(wanted: string | undefined, flags: { json?: boolean; markdown?: boolean }): Promise<void> {
  const { catalogue, search } = await import('../../shared/task/catalogue.js');
  const { referencePage, referenceText } = await import('../output/reference.js');
  const all = catalogue();
  const families = wanted === undefined ? all.families : search(all, wanted);
  const isOne = families.every(({ components }) => components.length === 1);
  if (flags.json) printJson({ ...all, families });
  else print(flags.markdown ? referencePage(all.keys, families) : referenceText(families, isOne));
}

export function listCommand(): Command {
  return addModuleFlag(new Command('list'))
    .description('show the optimizers, objectives, strategies and other components, with options and defaults')
    .argument('[what]', 'one kind, such as optimizers, or one name, such as adam, to see it in full')
    .option('--json', 'print it as JSON, with every key of a task')
    .addOption(new Option('--markdown', 'print it as the reference page').conflicts('json'))
    .action(run);
}
