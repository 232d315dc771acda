import { workerData } from 'node:worker_threads';
import type { SandboxedJob } from 'bullmq';
import { Blobs, hashOf } from '../../server/redis/blobs.js';
import { connectRedis, type RedisConnection } from '../../server/redis/connection.js';
import { messageOf, SteelyardError } from '../../shared/errors.js';
import { loadModuleUrls } from '../../shared/load-modules.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { encode } from '../../shared/protocol/codec.js';
import { ClientJobs } from './client-jobs.js';
import { type JobResult, jobSchema } from './jobs.js';
import { RunJobs } from './run-jobs.js';
import type { ProcessorData } from './worker.js';

class MissingContent extends Error {}

const { redis, folder, modules }: ProcessorData = workerData;
let connecting: Promise<RedisConnection> | undefined;

/** A failure here is no `SteelyardError`, so that the job is tried again. A failed connection is not kept. */
async function withBlobs<Result>(work: (blobs: Blobs) => Promise<Result>): Promise<Result> {
  connecting ??= connectRedis(redis).catch((error: unknown) => {
    connecting = undefined;
    throw new Error(messageOf(error));
  });
  const connection = await connecting;
  return work(new Blobs(connection)).catch((error: unknown) => {
    throw new Error(connection.explain(error).message);
  });
}

async function fetchContent(hash: string): Promise<Uint8Array> {
  const bytes = await withBlobs((blobs) => blobs.get(hash));
  if (bytes === undefined) throw new MissingContent(hash);
  if (hashOf(bytes) !== hash)
    throw new SteelyardError('Content in Redis differs from its hash. Did a file change during the run?');
  return bytes;
}

const clientJobs = new ClientJobs(fetchContent);
const runJobs = new RunJobs(fetchContent, folder);

async function runJob(data: unknown): Promise<JobResult> {
  try {
    await loadModuleUrls(modules);
    const job = parseSettings(jobSchema, data, 'The job');
    return { value: await (job.kind === 'client' ? clientJobs.run(job) : runJobs.run(job)) };
  } catch (error) {
    if (error instanceof MissingContent) return { missing: error.message };
    if (error instanceof SteelyardError) return { fault: error.message };
    throw error;
  }
}

export default async function processJob(job: SandboxedJob<unknown>): Promise<void> {
  const result = encode(await runJob(job.data));
  await withBlobs((blobs) => blobs.put(job.id, result));
}
