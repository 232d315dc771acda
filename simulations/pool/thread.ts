import { workerData } from 'piscina';
import type { Network } from '../../shared/engines/network.js';
import { createNetwork } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { type JobRunner, jobRunner } from './pool.js';
import { type Shift, workShift } from './shift.js';
import type { ShiftResult, ThreadData } from './thread-pool.js';

const { briefing, clients, engine }: ThreadData = workerData;
// The main thread has told the user about this model already.
const network: Network = await createNetwork(briefing.model, { ...engine, onNote: () => undefined });
const runJob: JobRunner = jobRunner(network, briefing.task, clients, briefing.model);

export default async function answer(shift: Shift): Promise<ShiftResult> {
  try {
    return { results: await workShift(shift, runJob) };
  } catch (error) {
    if (error instanceof SteelyardError) return { fault: error.message };
    throw error;
  }
}
