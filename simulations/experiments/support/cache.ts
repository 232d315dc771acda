import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Summary } from '../../../server/federation/summary.js';
import { resolveTask, type TaskInput } from '../../../shared/task/task.js';
import { hashOfCode, ResultCache } from '../../result-cache.js';
import { type SimulateOptions, simulate } from '../../simulate.js';

const FOLDER: string = join('runs', 'experiments');
const LOCK_FILE = 'package-lock.json';

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

// The hash is taken at start-up, so that a later build is not mistaken for the code that is running.
const dependencies: string = existsSync(LOCK_FILE) ? readFileSync(LOCK_FILE, 'utf8') : '';
const cache = new ResultCache(sha256(hashOfCode({ experiments: true }) + dependencies), 'recompute');

/**
 * Computes a result once for each `settings`, and stores it under runs/experiments/<experiment>, so that a stopped
 * command resumes. After a change to the code or its dependencies, the result is computed again.
 */
export function cached<Result>(experiment: string, settings: unknown, compute: () => Promise<Result>): Promise<Result> {
  const name = `${sha256(JSON.stringify(settings)).slice(0, 20)}.json`;
  return cache.getOrCompute(join(FOLDER, experiment, name), settings, compute);
}

/** A cached simulation. Methods are compared by their last models, so there is no early stopping. `title` is only for the log. */
export function cachedSimulation(
  experiment: string,
  title: string,
  input: TaskInput,
  options: SimulateOptions = {},
): Promise<Summary> {
  const task = resolveTask({ ...input, earlyStopping: false });
  return cached(experiment, task, async () => {
    const start = performance.now();
    const summary = await simulate(task, options);
    const seconds = ((performance.now() - start) / 1000).toFixed(0);
    console.error(`${title}: ${JSON.stringify(summary.test ?? summary.validation)} in ${seconds} s`);
    return summary;
  });
}
