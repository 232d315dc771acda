import type { LocalResult } from '../../client-sdk/training/trainer.js';
import { inspected } from '../../server/federation/replies.js';
import type { Job, JobRunner } from './pool.js';
import { stayAwake } from './stay-awake.js';

/** Every thread gets the whole round and claims jobs from `next`, so none waits for another between two. */
export interface Shift {
  readonly jobs: readonly Job[];
  readonly next: Int32Array;
  readonly probe?: Float32Array;
}

/** The results of one thread, each with its job's place in the shift. */
export type Claimed = readonly (readonly [number, LocalResult])[];

export async function workShift({ jobs, next, probe }: Shift, runJob: JobRunner): Promise<Claimed> {
  const results: [number, LocalResult][] = [];
  for (let place = Atomics.add(next, 0, 1); place < jobs.length; place = Atomics.add(next, 0, 1)) {
    const { outcome, state } = await runJob(jobs[place]);
    // Here, and not between rounds, while the other threads would wait.
    results.push([
      place,
      { outcome: 'reply' in outcome ? { reply: inspected(outcome.reply, probe) } : outcome, state },
    ]);
  }
  stayAwake();
  return results;
}
