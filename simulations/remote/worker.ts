import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadModules, moduleUrl } from '../../server/run/modules.js';
import { QUEUE } from './jobs.js';

/** A dead worker's job goes to another once its lock has run out. Jobs run in threads, so a live one always renews it. */
const LOCK_MS = 4000;
const STALL_CHECK_MS = 1000;
/** A job that kills this many workers is given up. */
const MAX_STALLS = 5;

export interface WorkerOptions {
  readonly redis: string;
  /** Jobs at a time, each in a thread of its own. 1 unless given. */
  readonly concurrency?: number;
  /** Paths or URLs of modules with your own components. A job never names code to load. */
  readonly modules?: readonly (string | URL)[];
  readonly onNote?: (note: string) => void;
  readonly onJob?: (kind: string) => void;
}

export interface WorkerHandle {
  /** Finishes the running jobs, and takes no more. */
  close(): Promise<void>;
}

export interface ProcessorData {
  readonly redis: string;
  readonly folder: string;
  readonly modules: readonly string[];
}

/** Does jobs for any `simulate` or `compare` that uses the same Redis. Resolves once it is taking them. */
export async function startWorker({
  redis: url,
  concurrency = 1,
  modules = [],
  onNote,
  onJob,
}: WorkerOptions): Promise<WorkerHandle> {
  // Here too, so that a module that cannot load stops the worker instead of failing each job.
  await loadModules(modules);
  // Loaded late, since this module is part of the public entry.
  const { Worker } = await import('bullmq');
  const { connectForQueue } = await import('./queue-connection.js');
  const redis = await connectForQueue(url, onNote);
  const workerData: ProcessorData = {
    redis: url,
    modules: modules.map(moduleUrl),
    folder: await mkdtemp(join(tmpdir(), 'steelyard-worker-')),
  };
  const worker = new Worker(QUEUE, new URL('./processor.js', import.meta.url), {
    connection: redis,
    concurrency,
    useWorkerThreads: true,
    workerThreadsOptions: { workerData },
    lockDuration: LOCK_MS,
    stalledInterval: STALL_CHECK_MS,
    maxStalledCount: MAX_STALLS,
    runRetryDelay: STALL_CHECK_MS,
  });
  // The connection reports its loss and refusals, and a lost lock only means that another worker has the job.
  worker.on('error', () => undefined);
  worker.on('completed', ({ name }) => onJob?.(name));
  worker.on('failed', (_job, error) => onNote?.(`A job failed: ${error.message}`));
  const close = async (): Promise<void> => {
    await worker.close(redis.status !== 'ready');
    redis.disconnect();
    await rm(workerData.folder, { recursive: true, force: true });
  };
  await redis.orDisconnect(worker.waitUntilReady()).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return { close };
}
