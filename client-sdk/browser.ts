import './browser/no-eval.js';
import type { Client, JoinOptions } from './api.js';
import { browserPlatform } from './browser/platform.js';
import { joinOn } from './join.js';

export * from './exports.js';

/**
 * Bundlers find the worker by this exact form. It is the one that is already bundled, because Vite's development server
 * hands a package's worker to the browser as it is, and some of its dependencies are not ES modules.
 */
function spawn(): Worker {
  return new Worker(new URL('../sdk/worker.js', import.meta.url), { type: 'module' });
}

/** Joins a federation, and resolves once this client is admitted and its rows fit the task. */
export function join(options: JoinOptions): Promise<Client> {
  return joinOn(browserPlatform(spawn), options);
}
