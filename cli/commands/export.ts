import { Command, Option } from 'commander';
import { printable } from '../../shared/text.js';
import { notePrinter, print } from '../output/terminal.js';

async function run(runFolder: string, { out }: { readonly out: string }): Promise<void> {
  const { exportOnnx } = await import('../../server/run/onnx-export/export-run.js');
  await exportOnnx(runFolder, out, notePrinter());
  print(`Wrote ${printable(out)}. It takes encoded inputs and gives logits.`);
}

export function exportCommand(): Command {
  return new Command('export')
    .description("write a finished run's model in another format")
    .argument('<run-dir>', 'the run folder')
    .addOption(new Option('--format <name>', 'the format').choices(['onnx']).default('onnx'))
    .requiredOption('--out <file>', 'the file to write')
    .action(run);
}
