import { Argument, Command } from 'commander';
import { printable } from '../../shared/text.js';
import type { SampleKind } from '../../simulations/samples/samples.js';
import { print } from '../output/terminal.js';

const FLAGS: Readonly<Record<SampleKind, string>> = {
  tables: '--validation validation.csv --label bearing',
  photos: '--validation validation --rounds 20',
  text: '--validation validation.csv --label topic --text message',
};

async function run(kind: SampleKind, folder: string): Promise<void> {
  const { writeSample } = await import('../../simulations/samples/samples.js');
  await writeSample(kind, folder);
  print(
    `Wrote made-up ${kind} to ${printable(folder)}. Next, in that folder: steelyard simulate --clients sites ${FLAGS[kind]}`,
  );
}

export function sampleCommand(): Command {
  return new Command('sample')
    .description('write made-up data to practise on: five sites, of which some have faults')
    .addArgument(new Argument('<kind>', 'the kind of data').choices(Object.keys(FLAGS)))
    .argument('<folder>', 'a new folder')
    .action(run);
}
