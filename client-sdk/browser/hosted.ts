// The entry of /sdk/steelyard.js.
import './no-eval.js';
import type { Client, JoinOptions } from '../api.js';
import { joinOn } from '../join.js';
import { browserPlatform } from './platform.js';

export * from '../exports.js';

const workerUrl = new URL('./worker.js', import.meta.url);
let bridge: string | undefined;

/** A worker must come from the page's own origin, but it may import from another. */
function spawn(): Worker {
  if (workerUrl.origin === location.origin) return new Worker(workerUrl, { type: 'module' });
  bridge ??= URL.createObjectURL(new Blob([`import ${JSON.stringify(workerUrl)};`], { type: 'text/javascript' }));
  return new Worker(bridge, { type: 'module' });
}

export function join(options: JoinOptions): Promise<Client> {
  return joinOn(browserPlatform(spawn, { keepsLearner: true }), options);
}
