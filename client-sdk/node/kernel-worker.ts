import { parentPort, workerData } from 'node:worker_threads';
import { serveKernels } from '../../shared/engines/wasm/extended/task-queue.js';

serveKernels(workerData, () => parentPort?.postMessage('ready'));
