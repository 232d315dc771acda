import { Piscina } from 'piscina';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import type { EngineOptions } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import type { Briefing, Work } from '../../shared/round/work.js';
import type { SimulatedClient } from '../scene/scene.js';
import type { Job, Pool } from './pool.js';

export interface ThreadData {
  readonly briefing: Briefing;
  readonly clients: readonly SimulatedClient[];
  readonly engine: EngineOptions;
}

/** Every thread gets the whole round and claims jobs from `next`, so none waits for the main thread between two. */
export interface Shift {
  readonly jobs: readonly Job[];
  readonly next: Int32Array;
}

/** An error's class does not survive the way between threads, so a user's fault travels as a message. */
export type ShiftResult =
  { readonly results: readonly (readonly [number, LocalResult])[] } | { readonly fault: string };

export class ThreadPool implements Pool {
  private readonly piscina: Piscina<Shift, ShiftResult>;
  /** Shared copies of a round's vectors, used again in the next. */
  private readonly slots: Float32Array[] = [];

  constructor(
    private readonly threads: number,
    workerData: ThreadData,
  ) {
    const filename = new URL('./thread.js', import.meta.url).href;
    this.piscina = new Piscina({ filename, workerData, minThreads: threads, maxThreads: threads, recordTiming: false });
  }

  async run(jobs: readonly Job[]): Promise<LocalResult[]> {
    // Long jobs first, so that the threads finish together.
    const order = jobs.map((_, i) => i).sort((a, b) => jobs[b].work.parts.length - jobs[a].work.parts.length);
    const copies = new Map<Float32Array, Float32Array>();
    const shift: Shift = {
      jobs: order.map((i) => ({ ...jobs[i], work: this.inSharedMemory(jobs[i].work, copies) })),
      next: new Int32Array(new SharedArrayBuffer(4)),
    };
    const shifts = Array.from({ length: Math.min(this.threads, jobs.length) }, () => this.piscina.run(shift));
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

  private inSharedMemory(work: Work, copies: Map<Float32Array, Float32Array>): Work {
    const entries = Object.entries(work).map(([key, value]: [string, unknown]): [string, unknown] => {
      if (!(value instanceof Float32Array)) return [key, value];
      if (!copies.has(value)) {
        const slot = copies.size;
        if (this.slots[slot]?.length !== value.length) {
          this.slots[slot] = new Float32Array(new SharedArrayBuffer(value.byteLength));
        }
        this.slots[slot].set(value);
        copies.set(value, this.slots[slot]);
      }
      return [key, copies.get(value)];
    });
    return { ...work, ...Object.fromEntries(entries) };
  }
}
