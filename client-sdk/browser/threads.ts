// The wasm engine's helper threads in a page or its worker: package.json's `#threads`.
import type { HelperThread, ThreadLimits, ThreadSetup } from '../../shared/engines/wasm/extended/task-queue.js';

/** Only a cross-origin isolated page may share memory. */
export function availableThreads(): ThreadLimits {
  return { cores: navigator.hardwareConcurrency || 1, limit: globalThis.crossOriginIsolated ? Infinity : 1 };
}

let bridge: string | undefined;

function spawn(): Worker {
  try {
    // Bundlers find the worker by this exact form.
    return new Worker(new URL('./kernel-worker.js', import.meta.url), { type: 'module' });
  } catch {
    // A worker must come from the page's own origin, but it may import from the coordinator's.
    const url = JSON.stringify(import.meta.resolve('./kernel-worker.js'));
    bridge ??= URL.createObjectURL(new Blob([`import ${url};`], { type: 'text/javascript' }));
    return new Worker(bridge, { type: 'module' });
  }
}

export function startThread(setup: ThreadSetup): HelperThread {
  const worker = spawn();
  const ready = new Promise<void>((resolve, reject) => {
    worker.onmessage = () => resolve();
    worker.onerror = (event) => {
      event.preventDefault();
      reject(new Error(event.message || "A worker could not be loaded. Check the page's worker-src policy."));
    };
    worker.postMessage(setup);
  });
  return { ready, terminate: () => worker.terminate() };
}
