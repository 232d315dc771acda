import { readFile } from 'node:fs/promises';
import * as z from 'zod';
import { hashOf } from '../../server/redis/blobs.js';
import { jsonFile, writeRunFiles } from '../../server/run/folder.js';
import type { EngineOptions } from '../../shared/engines/select.js';
import type { Task } from '../../shared/task/task.js';
import type { Inputs } from '../compare/inputs.js';
import type { RunOutcome } from '../compare/outcome.js';
import type { Dispatcher } from './dispatcher.js';

/** A worker names the files that it made, so only a run folder's own names are written. */
const RUN_FILE = /^(model\/)?[a-z]+\.[a-z]+$/;

const resultSchema = z.object({
  outcome: z.union([z.object({ failure: z.string() }), z.object({ trace: z.record(z.string(), z.unknown()) })]),
  files: z.record(z.string().regex(RUN_FILE), z.instanceof(Uint8Array)),
});

/** Has a worker do a whole simulation, and writes its run folder here. */
export async function runRemotely(
  dispatcher: Dispatcher,
  task: Task,
  inputs: Inputs,
  out: string,
  { engine, backend }: EngineOptions,
): Promise<RunOutcome> {
  const portable = Buffer.from(JSON.stringify(inputs.relocate(task)));
  const contents = new Map<string, () => Uint8Array | Promise<Uint8Array>>([[hashOf(portable), () => portable]]);
  const names: Record<string, string> = { 'task.json': hashOf(portable) };
  for (const { path, name, hash } of inputs.files) {
    contents.set(hash, () => readFile(path));
    names[name] = hash;
  }
  const { outcome, files } = resultSchema.parse(
    await dispatcher.send({ kind: 'run', engine: { engine, backend }, files: names }, contents),
  );
  if ('trace' in outcome) await writeRunFiles(out, new Map(Object.entries({ ...files, 'task.json': jsonFile(task) })));
  return outcome as RunOutcome;
}
