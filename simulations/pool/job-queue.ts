import type { LocalResult } from '../../client-sdk/training/trainer.js';
import { withPrecomputed } from '../../server/federation/replies.js';
import type { Job, JobRunner } from './pool.js';

/** Longer than the usual wait for the other threads and the aggregation, and too short to matter in a long round. */
const SPIN_MS = 10;

/** Every thread gets all of a round's jobs and claims the next by an atomic counter, so none waits between two. */
export interface JobQueue {
  readonly jobs: readonly Job[];
  readonly next: Int32Array;
  readonly dotVector?: Float32Array;
}

/** The results of one thread, each with its job's index in the queue. */
export type IndexedResults = readonly (readonly [number, LocalResult])[];

export async function drainQueue({ jobs, next, dotVector }: JobQueue, runJob: JobRunner): Promise<IndexedResults> {
  const results: [number, LocalResult][] = [];
  for (let index = Atomics.add(next, 0, 1); index < jobs.length; index = Atomics.add(next, 0, 1)) {
    const { outcome, state } = await runJob(jobs[index]);
    // Done here and not between rounds, when the other threads would wait for it.
    const checked = 'reply' in outcome ? { reply: withPrecomputed(outcome.reply, dotVector) } : outcome;
    results.push([index, { outcome: checked, state }]);
  }
  spinBriefly();
  return results;
}

let spinUntil = 0;
let spinning = false;

/** Keeps this thread's event loop busy for a moment, since a core that has gone to sleep is slow to take work. */
function spinBriefly(): void {
  spinUntil = performance.now() + SPIN_MS;
  if (!spinning) spin();
}

function spin(): void {
  spinning = performance.now() < spinUntil;
  if (spinning) setImmediate(spin);
}
