import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeRunFiles } from '../../../server/run/folder.js';
import type { Summary } from '../../../server/run/summary.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { type SimulateOptions, simulate } from '../../simulate.js';

const FOLDER: string = join('runs', 'experiments');

/**
 * Computes a result once for each `settings`, and keeps it under runs/experiments/<experiment>, so that a stopped
 * command resumes. Delete that folder after a change to the code that it measures.
 */
export async function kept<Result>(
  experiment: string,
  settings: unknown,
  compute: () => Promise<Result>,
): Promise<Result> {
  const name = `${createHash('sha256').update(JSON.stringify(settings)).digest('hex').slice(0, 20)}.json`;
  const path = join(FOLDER, experiment, name);
  if (existsSync(path)) return JSON.parse(readFileSync(path, 'utf8')).result;
  const result = await compute();
  await writeRunFiles(join(FOLDER, experiment), new Map([[name, JSON.stringify({ settings, result })]]));
  return result;
}

/** A kept simulation. `title` is for the log alone. */
export function keptRun(
  experiment: string,
  title: string,
  input: TaskInput,
  options: SimulateOptions = {},
): Promise<Summary> {
  const task = resolveTask(input);
  return kept(experiment, task, async () => {
    const start = performance.now();
    const summary = await simulate(task, options);
    const seconds = ((performance.now() - start) / 1000).toFixed(0);
    console.error(`${title}: ${JSON.stringify(summary.test ?? summary.validation)} in ${seconds} s`);
    return summary;
  });
}
