import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { weightFilesOf } from '../../server/run/model-file.js';
import { optionsOf } from '../../shared/components/registry.js';
import type { Source } from '../../shared/data/index.js';
import { fileError } from '../../shared/files.js';
import { fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import { listClientFiles } from '../scenario/client-files.js';

interface InputFile {
  readonly path: string;
  /** Its relative path on another machine. */
  readonly name: string;
}

/** Every file that a simulation reads. */
export interface Inputs<File = InputFile & { readonly hash: string }> {
  readonly files: readonly File[];
  /** A task on the same files, with their names in place of their paths. */
  relocate(task: Task): Task;
}

export async function listInputs({ validation, test, model, simulation }: Task): Promise<Inputs<InputFile>> {
  const files: InputFile[] = [];
  const add = (folder: string, path: string, name: string = basename(path)): string => {
    files.push({ path, name: `${folder}/${name}` });
    return `${folder}/${name}`;
  };
  const addSource = (role: string, source: Source | undefined): Source | undefined =>
    typeof source === 'object'
      ? { images: add(`${role}-images`, source.images), labels: add(`${role}-labels`, source.labels) }
      : source && add(role, source);

  const relocated = { validation: addSource('validation', validation), test: addSource('test', test), model };
  const population = { train: addSource('train', simulation.train), clients: simulation.clients && 'clients' };
  if (simulation.clients) {
    const listing = await listClientFiles(simulation.clients, { validation, test });
    for (const { path, name } of listing.files) add('clients', path, name);
  }
  if (model.name === fileModel.name) {
    const { path } = optionsOf(fileModel, model);
    relocated.model = { ...model, path: add('model', path) };
    for (const name of await weightFilesOf(path)) add('model', join(dirname(path), name), name);
  }
  return { files, relocate: (task) => ({ ...task, ...relocated, simulation: { ...task.simulation, ...population } }) };
}

async function contentHash(path: string): Promise<string> {
  const hash = createHash('sha256');
  try {
    for await (const chunk of createReadStream(path)) hash.update(chunk);
  } catch (error) {
    throw fileError('read', path, error);
  }
  return hash.digest('hex');
}

export async function hashInputs(task: Task): Promise<Inputs> {
  const { files, relocate } = await listInputs(task);
  const hashed: Inputs['files'][number][] = [];
  for (const file of files) hashed.push({ ...file, hash: await contentHash(file.path) });
  return { files: hashed, relocate };
}
