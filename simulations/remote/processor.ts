import { workerData } from 'node:worker_threads';
import type { SandboxedJob } from 'bullmq';
import { Blobs, hashOf } from '../../server/redis/blobs.js';
import { connectRedis } from '../../server/redis/connection.js';
import { SteelyardError } from '../../shared/errors.js';
import { loadModules } from '../../shared/load-modules.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { encode } from '../../shared/protocol/codec.js';
import { ClientJobs } from './client-jobs.js';
import { type JobResult, jobSchema } from './jobs.js';
import { RunJobs } from './run-jobs.js';
import type { ProcessorData } from './worker.js';

class MissingContent extends Error {}

const { redis, folder, modules }: ProcessorData = workerData;
let connecting: Promise<Blobs> | undefined;

/** A failed connection is not kept, so that the next job tries again. */
function blobs(): Promise<Blobs> {
  connecting ??= connectRedis(redis).then(
    (connection) => new Blobs(connection),
    (error: unknown) => {
      connecting = undefined;
      throw new Error('The worker lost Redis.', { cause: error });
    },
  );
  return connecting;
}

async function fetchContent(hash: string): Promise<Uint8Array> {
  const bytes = await (await blobs()).get(hash);
  if (bytes === undefined) throw new MissingContent(hash);
  if (hashOf(bytes) !== hash)
    throw new SteelyardError('Content in Redis differs from its hash. Did a file change during the run?');
  return bytes;
}

const clientJobs = new ClientJobs(fetchContent);
const runJobs = new RunJobs(fetchContent, folder);

async function runJob(data: unknown): Promise<JobResult> {
  try {
    await loadModules(modules);
    const job = parseSettings(jobSchema, data, 'The job');
    return { value: await (job.kind === 'client' ? clientJobs.run(job) : runJobs.run(job)) };
  } catch (error) {
    if (error instanceof MissingContent) return { missing: error.message };
    if (error instanceof SteelyardError) return { fault: error.message };
    throw error;
  }
}

export default async function processJob(job: SandboxedJob<unknown>): Promise<void> {
  await (await blobs()).put(job.id, encode(await runJob(job.data)));
}
