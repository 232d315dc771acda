import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { Queue, QueueEvents } from 'bullmq';
import { ReplyError } from 'ioredis';
import { Blobs } from '../../server/redis/blobs.js';
import type { RedisConnection } from '../../server/redis/connection.js';
import { SteelyardError } from '../../shared/errors.js';
import { decode } from '../../shared/protocol/codec.js';
import { printable } from '../../shared/text.js';
import { type JobResult, jobResultSchema, QUEUE, type RemoteJob } from './jobs.js';
import { connectForQueue } from './queue-connection.js';

/** Queue events normally report a finished job at once. Polling covers events that a restart of Redis has lost. */
const POLL_INTERVAL_MS = 2000;
const MAX_FAILURES = 3;
/** A restart loses a job, or one of its inputs, once. Eviction may lose it every time. */
const MAX_LOSSES = 10;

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
  /** Aborts when Redis refuses a command, which ends every wait. */
  private readonly refusal: AbortController = new AbortController();
  private warnedOfNoWorkers = false;
  private answered = false;

  private constructor(
    private readonly redis: RedisConnection,
    private readonly options: DispatchOptions,
  ) {
    setMaxListeners(0, this.refusal.signal);
    redis.onRefusal = (error) => this.refusal.abort(error);
    this.blobs = new Blobs(redis);
    this.queue = new Queue(QUEUE, {
      connection: redis,
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    });
    this.events = new QueueEvents(QUEUE, { connection: redis });
    this.events.on('completed', ({ jobId }) => this.waiters.get(jobId)?.());
    this.events.on('failed', ({ jobId, failedReason }) => this.waiters.get(jobId)?.(failedReason));
    // The connection reports its own loss and refusals.
    for (const emitter of [this.queue, this.events] as NodeJS.EventEmitter[]) emitter.on('error', () => undefined);
  }

  static async open(url: string, options: DispatchOptions): Promise<Dispatcher> {
    return new Dispatcher(await connectForQueue(url, options.onNote), options);
  }

  /** `contents` holds everything that the job names. */
  async send(job: RemoteJob, contents: Contents): Promise<unknown> {
    const losses = new Map<string, number>();
    for (let failures = 0; ; ) {
      const result = await this.abortable(this.attempt(job, contents));
      if (typeof result === 'string') {
        if (++failures === MAX_FAILURES)
          throw new SteelyardError(`A job failed ${failures} times: ${printable(result)}`);
      } else if (result === undefined || 'missing' in result) {
        const lost = result?.missing ?? 'job';
        this.uploads.delete(lost);
        losses.set(lost, (losses.get(lost) ?? 0) + 1);
        if (losses.get(lost) === MAX_LOSSES) {
          throw new SteelyardError(
            `Redis at ${this.redis.address} lost a job or its data ${MAX_LOSSES} times. ` +
              'Raise its maxmemory, and set its maxmemory-policy to noeviction.',
          );
        }
      } else if ('fault' in result) throw new SteelyardError(`A worker says: ${printable(result.fault)}`);
      else {
        this.answered = true;
        return result.value;
      }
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
    if (await this.hasWorkers()) return;
    this.warnedOfNoWorkers = true;
    this.options.onNote?.(`No worker is connected yet. Start one with: steelyard worker --redis ${this.redis.address}`);
  }

  /** Redis lists the clients of all its databases. Where it may not list them, only a result shows a worker. */
  private hasWorkers(): Promise<boolean> {
    return this.queue.getWorkers().then(
      (workers) => workers.some(({ db }) => db === undefined || Number(db) === this.redis.options.db),
      () => this.answered,
    );
  }

  private async abortable<Result>(work: Promise<Result>): Promise<Result> {
    try {
      return await untilAborted(untilAborted(work, this.refusal.signal), this.options.signal);
    } catch (error) {
      throw error instanceof ReplyError ? this.redis.explain(error) : error;
    }
  }
}

function untilAborted<Result>(work: Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}
