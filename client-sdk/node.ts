// Loaded at once in Node, so that registering a built-in name fails at the call and not at the briefing.
import '../shared/objectives/index.js';
import '../shared/optimizers/index.js';
import type { Client, JoinOptions } from './api.js';
import { joinOn } from './join.js';
import { nodePlatform } from './node/platform.js';

export * from './exports.js';

/**
 * Joins a federation. It keeps trying while the coordinator is unreachable, and resolves once this client is admitted
 * and its rows fit the task.
 *
 * @example
 * const client = await join({ url: 'https://fl.example.org', token, data: { path: 'site-a.csv' } });
 * await client.finished;
 */
export function join(options: JoinOptions): Promise<Client> {
  return joinOn(nodePlatform, options);
}
