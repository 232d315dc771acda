import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { listFolder } from '#photos';
import { folderRepository } from '../../server/run/encoder/repository.js';
import { weightFilesOf } from '../../server/run/model-file.js';
import { isFolder } from '../../server/run/photos.js';
import { storedEncoding } from '../../server/run/stored-encoding.js';
import { optionsOf } from '../../shared/components/registry.js';
import { encoderSettings } from '../../shared/data/encoder/options.js';
import { ENCODER_FOLDER, TOKENIZER_FILES } from '../../shared/data/encoder/spec.js';
import type { Source } from '../../shared/data/index.js';
import { fileError } from '../../shared/files.js';
import { createObjective } from '../../shared/objectives/index.js';
import { fileModel } from '../../shared/task/models.js';
import type { Task } from '../../shared/task/task.js';
import { compareText } from '../../shared/text.js';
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

export async function listInputs({
  validation,
  test,
  model,
  encoder,
  simulation,
  objective,
}: Task): Promise<Inputs<InputFile>> {
  const files: InputFile[] = [];
  const add = (folder: string, path: string, name: string = basename(path)): string => {
    files.push({ path, name: `${folder}/${name}` });
    return `${folder}/${name}`;
  };
  const addData = async (role: string, path: string, name: string = basename(resolve(path))): Promise<string> => {
    const photos = (await listFolder(path))?.sort((a, b) => compareText(a.name, b.name));
    for (const photo of photos ?? []) add(role, join(path, photo.name), `${name}/${photo.name}`);
    return photos ? `${role}/${name}` : add(role, path, name);
  };
  const addSource = async (role: string, source: Source | undefined): Promise<Source | undefined> =>
    typeof source === 'object'
      ? { images: add(`${role}-images`, source.images), labels: add(`${role}-labels`, source.labels) }
      : source && addData(role, source);

  const relocated = {
    validation: await addSource('validation', validation),
    test: await addSource('test', test),
    model,
    encoder,
  };
  const population = { train: await addSource('train', simulation.train), clients: simulation.clients && 'clients' };
  if (simulation.clients) {
    const listing = await listClientFiles(simulation.clients, { validation, test, objective });
    for (const { path, name } of listing.files) await addData('clients', path, name);
  }
  if (model.name === fileModel.name) {
    const { path } = optionsOf(fileModel, model);
    relocated.model = { ...model, path: add('model', path) };
    const kept = ((await storedEncoding({ model }))?.encoder?.files ?? []).map(
      ({ name }) => `${ENCODER_FOLDER}/${name}`,
    );
    const tokenizer = createObjective(objective).needs?.answerTokens
      ? TOKENIZER_FILES.filter((name) => existsSync(join(dirname(path), name)))
      : [];
    for (const name of [...(await weightFilesOf(path)), ...kept, ...tokenizer])
      add('model', join(dirname(path), name), name);
  }
  const settings = encoder && encoderSettings(encoder);
  if (settings && isFolder(settings.source)) {
    const name = basename(resolve(settings.source));
    const { paths } = await folderRepository(settings.source);
    for (const path of paths.filter((path) => /\.(json$|onnx)/.test(path)))
      add('encoder', join(settings.source, path), `${name}/${path}`);
    relocated.encoder = { ...settings, source: `encoder/${name}` };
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
