// The wasm engine's helper threads in Node: package.json's `#threads`.
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { HelperThread, ThreadLimits, ThreadSetup } from '../../shared/engines/wasm/extended/task-queue.js';
import { threadsThatFit } from './address-space.js';

export function availableThreads(): ThreadLimits {
  return { cores: availableParallelism(), limit: 1 + threadsThatFit() };
}

export function startThread(setup: ThreadSetup): HelperThread {
  // The worker starts from code because it inherits Node's flags, and under --input-type it refuses a file.
  const entry = JSON.stringify(new URL('./kernel-worker.js', import.meta.url).href);
  const worker = new Worker(`import(${entry})`, { eval: true, workerData: setup });
  const ready = new Promise<void>((resolve, reject) => {
    worker
      .on('error', reject)
      .once('exit', (code: number) => reject(new Error(`A thread exited with code ${code}.`)))
      .once('message', () => {
        worker.unref();
        resolve();
      });
  });
  return { ready, terminate: () => void worker.terminate() };
}
