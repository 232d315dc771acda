import { createReadStream, existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { readTable, type Source } from '../../shared/data/index.js';
import { readJson } from '../../shared/data/json.js';
import { SteelyardError } from '../../shared/errors.js';
import { isRecord } from '../../shared/guards.js';
import { resolveTask, type Task, type TaskInput } from '../../shared/task/task.js';
import { printable } from '../../shared/text.js';
import { classesIn } from './class-list.js';
import { withPhotoDefaults } from './photos.js';

/** Room for a million class names. */
export const MAX_TASK_BYTES = 64 * 2 ** 20;
const IDX_KEYS: readonly (keyof Exclude<Source, string>)[] = ['images', 'labels'];

/**
 * Reads a task file, if there is one, and applies `overrides`. Paths in the file are relative to its folder.
 * An override that names the strategy, objective or optimizer which the file chose keeps the file's options for it.
 * The label column of `classFile` gives `classes`.
 */
export async function loadTask(path: string | undefined, overrides: TaskInput = {}, classFile?: string): Promise<Task> {
  const task = await readTask(path, overrides);
  if (classFile === undefined) return task;
  const table = await readTable(classFile, createReadStream, { columns: [task.label ?? []].flat() });
  return resolveTask({ ...task, classes: await classesIn([table], task) });
}

async function readTask(path: string | undefined, overrides: TaskInput): Promise<Task> {
  if (path === undefined) return resolveTask(withPhotoDefaults(overrides));
  const written = await readJson(createReadStream, path, MAX_TASK_BYTES);
  const subject = `The task ${printable(path)}`;
  if (!isRecord(written)) return resolveTask(written, subject);
  const merged = resolvePaths(written, dirname(path));
  for (const [key, value] of Object.entries(overrides)) {
    const before = merged[key];
    if (value === undefined || (isRecord(before) && before.name === value)) continue;
    const isSection = key === 'simulation' || key === 'participation';
    merged[key] = isSection && isRecord(before) && isRecord(value) ? { ...before, ...value } : value;
  }
  if (overrides.simulation?.clients !== undefined && isRecord(merged.simulation)) delete merged.simulation.train;
  else if (overrides.simulation?.train !== undefined && isRecord(merged.simulation)) delete merged.simulation.clients;
  const task = resolveTask(withPhotoDefaults(merged), subject);
  if (overrides.simulation?.partition !== undefined && task.simulation.clients !== undefined) {
    throw new SteelyardError(`${subject} has a folder of clients, so there is no table to split. Give --train FILE.`);
  }
  return task;
}

/** Only well-formed paths are touched; the schema reports the rest. */
export function resolvePaths(task: Record<string, unknown>, folder: string): Record<string, unknown> {
  const resolveIn = (owner: unknown, keys: readonly string[]): unknown => {
    if (typeof owner === 'string' && owner !== '') return resolve(folder, owner);
    if (!isRecord(owner)) return owner;
    const entries = Object.entries(owner);
    return Object.fromEntries(
      entries.map(([key, value]) => [key, keys.includes(key) ? resolveIn(value, IDX_KEYS) : value]),
    );
  };
  const result = resolveIn(task, ['validation', 'test']) as Record<string, unknown>;
  if (isRecord(task.simulation)) result.simulation = resolveIn(task.simulation, ['clients', 'train']);
  if (isRecord(task.model) || /\.(json|onnx)$/i.test(String(task.model)))
    result.model = resolveIn(task.model, ['path']);
  // Any other name is an id on the hub.
  const encoder = String(Object(task.encoder).source ?? task.encoder ?? '');
  if (encoder !== '' && (!/^\w[\w.-]*\/[\w.-]+$/.test(encoder) || existsSync(resolve(folder, encoder))))
    result.encoder = resolveIn(task.encoder, ['source']);
  return result;
}
