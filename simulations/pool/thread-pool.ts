import { Piscina } from 'piscina';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import type { EngineOptions } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { BufferPool } from '../../shared/math/buffer-pool.js';
import type { Briefing, Work } from '../../shared/round/work.js';
import type { SimulatedClient } from '../scenario/scenario.js';
import { allocateShared } from '../shared-memory.js';
import { type Job, type JobPool, type JobRunner, withRoom } from './pool.js';
import { type Claimed, type Shift, workShift } from './shift.js';

export interface ThreadData {
  readonly briefing: Briefing;
  readonly clients: readonly SimulatedClient[];
  readonly engine: EngineOptions;
}

/** An error's class does not survive the way between threads, so a user's fault travels as a message. */
export type ShiftResult = { readonly results: Claimed } | { readonly fault: string };

/** The calling thread works too, beside its `helpers`: one busy thread more than cores would only push the others aside. */
export class ThreadPool implements JobPool {
  private readonly piscina: Piscina<Shift, ShiftResult>;
  private readonly stock: BufferPool<Float32Array> = new BufferPool(allocateShared);

  constructor(
    private readonly runJob: JobRunner,
    private readonly helpers: number,
    workerData: ThreadData,
  ) {
    const filename = new URL('./thread.js', import.meta.url).href;
    const size = { minThreads: helpers, maxThreads: helpers };
    // Its wait on an atomic would put a thread to sleep between rounds.
    this.piscina = new Piscina({ filename, workerData, ...size, recordTiming: false, atomics: 'disabled' });
  }

  async run(jobs: readonly Job[], probe?: Float32Array): Promise<LocalResult[]> {
    this.stock.releaseAll();
    // Long jobs first, so that the threads finish together.
    const order = jobs.map((_, i) => i).sort((a, b) => jobs[b].work.parts.length - jobs[a].work.parts.length);
    const share = this.sharer();
    const shift: Shift = {
      jobs: order.map((i) => withRoom({ ...jobs[i], work: sharedWork(jobs[i].work, share) }, this.stock)),
      next: new Int32Array(new SharedArrayBuffer(4)),
      probe: probe && share(probe),
    };
    const shifts = Array.from({ length: Math.min(this.helpers, jobs.length - 1) }, () => this.piscina.run(shift));
    shifts.push(workShift(shift, this.runJob).then((results) => ({ results })));
    const results = new Array<LocalResult>(jobs.length);
    for (const done of await Promise.all(shifts)) {
      if ('fault' in done) throw new SteelyardError(done.fault);
      for (const [place, result] of done.results) results[order[place]] = result;
    }
    return results;
  }

  close(): Promise<void> {
    return this.piscina.destroy();
  }

  /** Puts vectors in shared memory, each once however often it is given. */
  private sharer(): Share {
    const copies = new Map<Float32Array, Float32Array>();
    return (vector) => {
      const copy = copies.get(vector) ?? this.stock.take(vector.length);
      if (!copies.has(vector)) copy.set(vector);
      copies.set(vector, copy);
      return copy;
    };
  }
}

type Share = (vector: Float32Array) => Float32Array;

function sharedWork(work: Work, share: Share): Work {
  const { weights, dual, control } = work;
  return { ...work, weights: share(weights), dual: dual && share(dual), control: control && share(control) };
}
