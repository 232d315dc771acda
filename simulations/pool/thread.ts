import { move, transferableSymbol, valueSymbol, workerData } from 'piscina';
import type { LocalResult } from '../../client-sdk/training/trainer.js';
import type { Network } from '../../shared/engines/network.js';
import { createNetwork } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { PARTS } from '../../shared/round/work.js';
import { type JobRunner, jobRunner } from './pool.js';
import type { Shift, ShiftResult, ThreadData } from './thread-pool.js';

const { briefing, clients, engine }: ThreadData = workerData;
// The main thread has told the user about this model already.
const network: Network = await createNetwork(briefing.model, { ...engine, onNote: () => undefined });
const runJob: JobRunner = jobRunner(network, briefing.task, clients, briefing.model);

function replyBuffers({ outcome }: LocalResult): ArrayBufferLike[] {
  return 'reply' in outcome ? PARTS.flatMap((part) => outcome.reply[part]?.buffer ?? []) : [];
}

export default async function workShift({ jobs, next }: Shift): Promise<unknown> {
  const results: [number, LocalResult][] = [];
  try {
    for (let place = Atomics.add(next, 0, 1); place < jobs.length; place = Atomics.add(next, 0, 1)) {
      results.push([place, await runJob(jobs[place])]);
    }
  } catch (error) {
    if (error instanceof SteelyardError) return { fault: error.message } satisfies ShiftResult;
    throw error;
  }
  const buffers = results.flatMap(([, result]) => replyBuffers(result));
  return move({ [transferableSymbol]: buffers, [valueSymbol]: { results } satisfies ShiftResult } as never);
}
