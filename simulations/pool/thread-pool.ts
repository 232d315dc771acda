import { Piscina } from 'piscina';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import type { EngineOptions } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { BufferPool } from '../../shared/math/buffer-pool.js';
import { type Briefing, mapVectors } from '../../shared/round/work.js';
import type { SimulatedClient } from '../scenario/scenario.js';
import { allocateShared } from '../shared-memory.js';
import { drainQueue, type IndexedResults, type JobQueue } from './job-queue.js';
import { type Job, type JobPool, type JobRunner, withReplyBuffers } from './pool.js';

export interface ThreadData {
  readonly briefing: Briefing;
  readonly clients: readonly SimulatedClient[];
  readonly engine: EngineOptions;
  /** The URLs of users' modules. */
  readonly modules: readonly string[];
}

/** An error's class does not survive the way between threads, so a user's fault travels as a message. */
export type ThreadResult = { readonly results: IndexedResults } | { readonly fault: string };

/** The calling thread works too, beside its `workerThreads`: one busy thread more than cores would only push the others aside. */
export class ThreadPool implements JobPool {
  private readonly piscina: Piscina<JobQueue, ThreadResult>;
  private readonly buffers: BufferPool<Float32Array> = new BufferPool(allocateShared);

  constructor(
    private readonly runJob: JobRunner,
    private readonly workerThreads: number,
    workerData: ThreadData,
  ) {
    const filename = new URL('./thread.js', import.meta.url).href;
    const size = { minThreads: workerThreads, maxThreads: workerThreads };
    // Its wait on an atomic would put a thread to sleep between rounds.
    this.piscina = new Piscina({ filename, workerData, ...size, recordTiming: false, atomics: 'disabled' });
  }

  async run(jobs: readonly Job[], dotVector?: Float32Array): Promise<LocalResult[]> {
    this.buffers.releaseAll();
    // Long jobs first, so that the threads finish together.
    const order = jobs.map((_, i) => i).sort((a, b) => jobs[b].work.parts.length - jobs[a].work.parts.length);
    const share = this.sharer();
    const queue: JobQueue = {
      jobs: order.map((i) => withReplyBuffers({ ...jobs[i], work: mapVectors(jobs[i].work, share) }, this.buffers)),
      next: new Int32Array(new SharedArrayBuffer(4)),
      dotVector: dotVector && share(dotVector),
    };
    const running = Array.from({ length: Math.min(this.workerThreads, jobs.length - 1) }, () =>
      this.piscina.run(queue),
    );
    running.push(drainQueue(queue, this.runJob).then((results) => ({ results })));
    const results = new Array<LocalResult>(jobs.length);
    for (const done of await Promise.all(running)) {
      if ('fault' in done) throw new SteelyardError(done.fault);
      for (const [index, result] of done.results) results[order[index]] = result;
    }
    return results;
  }

  close(): Promise<void> {
    return this.piscina.destroy();
  }

  /** Puts vectors in shared memory, each once however often it is given. */
  private sharer(): (vector: Float32Array) => Float32Array {
    const copies = new Map<Float32Array, Float32Array>();
    return (vector) => {
      const copy = copies.get(vector) ?? this.buffers.take(vector.length);
      if (!copies.has(vector)) copy.set(vector);
      copies.set(vector, copy);
      return copy;
    };
  }
}
