// The model of a language run, whose encoding has version 4, with its completions.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Release, saveJson } from './release.js';

export async function recordLanguage({ checkout, simulate, predict }: Release): Promise<void> {
  const { ticketTask } = await import(pathToFileURL(join(checkout, 'examples/language/tickets.js')).href);
  const task = ticketTask('tickets', 'dft', 0, { site: 8, validation: 8, test: 8 });
  await simulate({ ...task, rounds: 2 }, { out: 'tickets/run', workers: 1 });
  cpSync('tickets/run/model', 'language/model', {
    recursive: true,
    filter: (path) => !/(onnx|reference\.bin)$/.test(path),
  });
  cpSync(task.test, 'language/prompts.csv');
  saveJson('language/predictions.json', (await predict('language', task.test)).rows);
  rmSync('tickets', { recursive: true });
}
