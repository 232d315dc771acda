import { randomUUID } from 'node:crypto';
import { Queue, QueueEvents } from 'bullmq';
import type { Redis } from 'ioredis';
import { Blobs } from '../../server/redis/blobs.js';
import { connectRedis, redisAddress } from '../../server/redis/connection.js';
import { SteelyardError } from '../../shared/errors.js';
import { decode } from '../../shared/protocol/codec.js';
import { printable } from '../../shared/text.js';
import { type JobResult, jobResultSchema, QUEUE, type RemoteJob } from './jobs.js';

/** Queue events normally report a finished job at once. Polling covers events that a restart of Redis has lost. */
const POLL_INTERVAL_MS = 2000;
const MAX_FAILURES = 3;

/** Content by its hash, read only when it has to be uploaded. */
export type Contents = ReadonlyMap<string, () => Uint8Array | Promise<Uint8Array>>;

export interface DispatchOptions {
  readonly onNote?: (note: string) => void;
  readonly signal?: AbortSignal;
}

/** Sends jobs to workers and waits for their results. Jobs are pure, so one that is lost is simply sent again. */
export class Dispatcher {
  private readonly blobs: Blobs;
  private readonly queue: Queue<RemoteJob>;
  private readonly events: QueueEvents;
  private readonly uploads: Map<string, Promise<void>> = new Map();
  /** For each pending job, the callback that ends the wait for it. A failed job passes its reason. */
  private readonly waiters: Map<string, (failure?: string) => void> = new Map();
  private readonly pollTimer: NodeJS.Timeout = setInterval(() => void this.poll(), POLL_INTERVAL_MS);
  private warnedOfNoWorkers = false;

  private constructor(
    private readonly redis: Redis,
    private readonly address: string,
    private readonly options: DispatchOptions,
  ) {
    this.blobs = new Blobs(redis);
    this.queue = new Queue(QUEUE, {
      connection: redis,
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    });
    this.events = new QueueEvents(QUEUE, { connection: redis });
    this.events.on('completed', ({ jobId }) => this.waiters.get(jobId)?.());
    this.events.on('failed', ({ jobId, failedReason }) => this.waiters.get(jobId)?.(failedReason));
    // The connection reports its own loss, and commands wait for its return.
    for (const emitter of [this.queue, this.events] as NodeJS.EventEmitter[]) emitter.on('error', () => undefined);
  }

  static async open(url: string, options: DispatchOptions): Promise<Dispatcher> {
    return new Dispatcher(await connectRedis(url, options.onNote), redisAddress(url), options);
  }

  /** `contents` holds everything that the job names. */
  async send(job: RemoteJob, contents: Contents): Promise<unknown> {
    for (let failures = 0; ; ) {
      const result = await this.abortable(this.attempt(job, contents));
      if (typeof result === 'string') {
        if (++failures === MAX_FAILURES)
          throw new SteelyardError(`A job failed ${failures} times: ${printable(result)}`);
      } else if (result === undefined) continue;
      else if ('fault' in result) throw new SteelyardError(`A worker says: ${printable(result.fault)}`);
      else if ('missing' in result) this.uploads.delete(result.missing);
      else return result.value;
    }
  }

  /** Frees content that no further job will name. */
  async forget(hashes: readonly string[]): Promise<void> {
    for (const hash of hashes) this.uploads.delete(hash);
    await this.abortable(this.blobs.remove(hashes));
  }

  /** Removes the pending jobs and the uploads. If Redis is unreachable, they are left to expire. */
  async close(): Promise<void> {
    clearInterval(this.pollTimer);
    if (this.redis.status === 'ready') {
      const removals = [...this.waiters.keys()].map((id) => this.queue.remove(id));
      await Promise.allSettled([...removals, this.blobs.remove([...this.uploads.keys()])]);
    }
    await Promise.allSettled([this.events.close(), this.queue.close()]);
    this.redis.disconnect();
  }

  /** Returns the job's result, the reason that it failed, or undefined if Redis lost it. */
  private async attempt(job: RemoteJob, contents: Contents): Promise<JobResult | string | undefined> {
    await Promise.all([...contents].map(([hash, read]) => this.upload(hash, read)));
    const jobId = randomUUID();
    let failure: string | undefined;
    const nextWake = (): Promise<void> =>
      new Promise((resolve) => {
        this.waiters.set(jobId, (reason) => {
          failure ??= reason;
          resolve();
        });
      });
    let woken = nextWake();
    await this.queue.add(job.kind, job, { jobId });
    for (;;) {
      await woken;
      woken = nextWake();
      // A worker stores the result before the job is removed, so the two are read in the opposite order.
      const gone = (await this.queue.getJobState(jobId)) === 'unknown';
      const bytes = await this.blobs.get(jobId);
      if (!gone && bytes === undefined) continue;
      this.waiters.delete(jobId);
      if (bytes === undefined) return failure;
      await this.blobs.remove([jobId]);
      return jobResultSchema.parse(decode(bytes));
    }
  }

  private upload(hash: string, read: () => Uint8Array | Promise<Uint8Array>): Promise<void> {
    const upload = this.uploads.get(hash) ?? (async () => this.blobs.put(hash, await read()))();
    this.uploads.set(hash, upload);
    return upload;
  }

  private async poll(): Promise<void> {
    for (const wake of this.waiters.values()) wake();
    if (this.warnedOfNoWorkers || this.waiters.size === 0 || this.redis.status !== 'ready') return;
    if ((await this.queue.getWorkersCount().catch(() => 1)) > 0) return;
    this.warnedOfNoWorkers = true;
    this.options.onNote?.(`No worker is connected yet. Start one with: steelyard worker --redis ${this.address}`);
  }

  private abortable<Result>(work: Promise<Result>): Promise<Result> {
    const { signal } = this.options;
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(signal?.reason);
      if (signal?.aborted) abort();
      signal?.addEventListener('abort', abort);
      work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
    });
  }
}
