import { Piscina } from 'piscina';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import type { EngineOptions } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { Stock } from '../../shared/math/stock.js';
import type { Briefing, Work } from '../../shared/round/work.js';
import type { SimulatedClient } from '../scene/scene.js';
import { type Job, type JobRunner, type Pool, withRoom } from './pool.js';
import { type Claimed, type Shift, workShift } from './shift.js';

export interface ThreadData {
  readonly briefing: Briefing;
  readonly clients: readonly SimulatedClient[];
  readonly engine: EngineOptions;
}

/** An error's class does not survive the way between threads, so a user's fault travels as a message. */
export type ShiftResult = { readonly results: Claimed } | { readonly fault: string };

/** The calling thread works too, beside its `helpers`: one busy thread more than cores would only push the others aside. */
export class ThreadPool implements Pool {
  private readonly piscina: Piscina<Shift, ShiftResult>;
  private readonly stock: Stock<Float32Array> = new Stock(
    (length) => new Float32Array(new SharedArrayBuffer(4 * length)),
  );

  constructor(
    private readonly runJob: JobRunner,
    private readonly helpers: number,
    workerData: ThreadData,
  ) {
    const filename = new URL('./thread.js', import.meta.url).href;
    this.piscina = new Piscina({ filename, workerData, minThreads: helpers, maxThreads: helpers, recordTiming: false });
  }

  async run(jobs: readonly Job[]): Promise<LocalResult[]> {
    this.stock.recall();
    // Long jobs first, so that the threads finish together.
    const order = jobs.map((_, i) => i).sort((a, b) => jobs[b].work.parts.length - jobs[a].work.parts.length);
    const copies = new Map<Float32Array, Float32Array>();
    const shift: Shift = {
      jobs: order.map((i) => withRoom({ ...jobs[i], work: this.inSharedMemory(jobs[i].work, copies) }, this.stock)),
      next: new Int32Array(new SharedArrayBuffer(4)),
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

  private inSharedMemory(work: Work, copies: Map<Float32Array, Float32Array>): Work {
    const entries = Object.entries(work).map(([key, value]: [string, unknown]): [string, unknown] => {
      if (!(value instanceof Float32Array)) return [key, value];
      if (!copies.has(value)) {
        const copy = this.stock.take(value.length);
        copy.set(value);
        copies.set(value, copy);
      }
      return [key, copies.get(value)];
    });
    return { ...work, ...Object.fromEntries(entries) };
  }
}
