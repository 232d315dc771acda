import { serveKernels } from '../../shared/engines/wasm/extended/task-queue.js';

addEventListener('message', ({ data }) => serveKernels(data, () => postMessage('ready')));
addEventListener('messageerror', () => reportError(new Error('The shared memory did not arrive.')));
