import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { dirname, join } from 'node:path';
import { weightFilesOf } from '../../server/run/model-file.js';
import { fileError } from '../../shared/files.js';
import { fileModel } from '../../shared/task/models.js';
import { optionsOf } from '../../shared/task/registry.js';
import type { Task } from '../../shared/task/task.js';
import { clientFiles } from '../scene/client-files.js';

/** The path of every file that a simulation of the task reads. */
export async function inputFiles({ validation, test, model, simulation }: Task): Promise<string[]> {
  const sources = [validation, test, simulation.train].filter((source) => source !== undefined);
  const paths = sources.flatMap((source) => (typeof source === 'string' ? [source] : [source.images, source.labels]));
  if (simulation.clients !== undefined) paths.push(...(await clientFiles(simulation.clients)).values());
  if (model.name !== fileModel.name) return paths;
  const { path } = optionsOf(fileModel, model);
  return [...paths, path, ...(await weightFilesOf(path)).map((name) => join(dirname(path), name))];
}

export async function contentHash(path: string): Promise<string> {
  const hash = createHash('sha256');
  try {
    for await (const chunk of createReadStream(path)) hash.update(chunk);
  } catch (error) {
    throw fileError('read', path, error);
  }
  return hash.digest('hex');
}
