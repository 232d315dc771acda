import type { LocalResult } from '../../client-sdk/training/trainer.js';
import { type ReceivedReply, shapesOf } from '../../server/federation/replies.js';
import type { Job, JobRunner } from './pool.js';

/** Every thread gets the whole round and claims jobs from `next`, so none waits for another between two. */
export interface Shift {
  readonly jobs: readonly Job[];
  readonly next: Int32Array;
}

/** The results of one thread, each with its job's place in the shift. */
export type Claimed = readonly (readonly [number, LocalResult])[];

export async function workShift({ jobs, next }: Shift, runJob: JobRunner): Promise<Claimed> {
  const results: [number, LocalResult][] = [];
  for (let place = Atomics.add(next, 0, 1); place < jobs.length; place = Atomics.add(next, 0, 1)) {
    results.push([place, inspected(await runJob(jobs[place]))]);
  }
  return results;
}

/** Spares the round this pass over every vector, which it would make while the other threads wait. */
function inspected({ outcome, state }: LocalResult): LocalResult {
  if (!('reply' in outcome)) return { outcome, state };
  const reply: ReceivedReply = { ...outcome.reply, shapes: shapesOf(outcome.reply) };
  return { outcome: { reply }, state };
}
