import { join } from 'node:path';
import { simulate } from 'steelyard/simulate';
import { ticketTask } from '../../examples/language/tickets.js';
import { scratchFolder } from '../support/scratch.js';

/** The example's task, cut down to run in a moment. */
export function briefTask(objective: string, changes = {}) {
  const task = ticketTask(scratchFolder(), objective, 0, { site: 8, validation: 8, test: 8 });
  return { ...task, rounds: 3, localSteps: 2, batchSize: 4, ...changes };
}

export async function simulated(task, options = {}) {
  const out = join(scratchFolder(), 'run');
  return { out, summary: await simulate(task, { out, workers: 1, ...options }) };
}
