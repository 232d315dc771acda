import { DivergedError } from '../../server/federation/divergence.js';
import type { RunTrace } from '../../server/report/trace.js';
import type { Task } from '../../shared/task/task.js';
import { type RunOptions, runSimulation } from '../simulate.js';

/** How one run of a comparison ended: with a trace, or with the message of its divergence. */
export type RunOutcome = { readonly trace: RunTrace } | { readonly failure: string };

/** Divergence is reported as a result of the strategy. Any other error ends the comparison. */
export async function runToOutcome(task: Task, options: RunOptions): Promise<RunOutcome> {
  try {
    return { trace: await runSimulation(task, options) };
  } catch (error) {
    if (error instanceof DivergedError) return { failure: error.message };
    throw error;
  }
}
