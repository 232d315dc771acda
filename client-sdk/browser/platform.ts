import { messageOf, SteelyardError } from '../../shared/errors.js';
import type { Platform, PlatformFactory } from '../platform.js';
import { RemoteLearner, type StartThread } from '../training/worker-rpc.js';
import { IndexedDbStore } from './indexed-db-store.js';

const ADVICE = "Check the page's worker-src policy, or join with { worker: false }.";

function threadStarter(spawn: () => Worker): StartThread {
  return (onMessage, onExit) => {
    let worker: Worker;
    try {
      worker = spawn();
    } catch (cause) {
      throw new SteelyardError(`The training worker cannot start: ${messageOf(cause)}. ${ADVICE}`, { cause });
    }
    worker.onmessage = (event) => onMessage(event.data);
    worker.onmessageerror = () => onExit('its answer could not be read.');
    worker.onerror = (event) => {
      event.preventDefault();
      onExit(event.message || `it could not be loaded. ${ADVICE}`);
    };
    return { post: (message) => worker.postMessage(message), terminate: () => worker.terminate() };
  };
}

/** How a worker is found differs between an application's bundle and the coordinator's own. */
export function browserPlatform(
  spawn: () => Worker,
  { keepsLearner }: Pick<Platform, 'keepsLearner'> = {},
): PlatformFactory {
  return ({ state, worker }, address) => ({
    keepsLearner,
    resolveModule: (specifier) => new URL(specifier, globalThis.document?.baseURI ?? location.href).href,
    // By default one scope for each coordinator, so that none learns a secret that another accepts.
    openStore: async () => new IndexedDbStore(state || address.href),
    openLearner: async () =>
      worker === false ? (await import('./learner.js')).createLearner() : new RemoteLearner(threadStarter(spawn)),
  });
}
