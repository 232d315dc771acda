import type { Task } from '../../shared/task/task.js';
import { openDispatcher } from '../pool/choice.js';
import type { TableCache } from '../scenario/population.js';
import { checkOut } from '../simulate.js';
import type { CompareOptions } from './compare.js';
import type { Inputs } from './inputs.js';
import { keepOutcome, keptOutcome, outcomeOf, type RunOutcome } from './kept-run.js';

/** One run of a comparison. */
export interface Plan {
  readonly name: string;
  readonly task: Task;
  readonly folder: string;
}

/** Outcomes are kept by the files' names and contents, so a project that has moved still resumes. */
async function resumed({ task, folder }: Plan, inputs: Inputs, run: () => Promise<RunOutcome>): Promise<RunOutcome> {
  const settings = { task: inputs.relocate(task), files: inputs.files.map(({ name, hash }) => [name, hash]) };
  const kept = await keptOutcome(folder, settings);
  if (kept !== undefined) return kept;
  const outcome = await run();
  await keepOutcome(folder, settings, outcome);
  return outcome;
}

export async function runHere(plans: readonly Plan[], inputs: Inputs, options: CompareOptions): Promise<RunOutcome[]> {
  const tables: TableCache = new Map();
  const outcomes: RunOutcome[] = [];
  for (const plan of plans) {
    const place = { name: plan.name, run: outcomes.length + 1, runs: plans.length };
    const run = (): Promise<RunOutcome> =>
      outcomeOf(plan.task, {
        ...options,
        tables,
        out: plan.folder,
        onRound: (progress) => options.onRound?.(progress, place),
      });
    outcomes.push(await resumed(plan, inputs, run));
  }
  return outcomes;
}

export async function runOnWorkers(
  plans: readonly Plan[],
  inputs: Inputs,
  options: CompareOptions,
): Promise<RunOutcome[]> {
  const { runRemotely } = await import('../remote/remote-run.js');
  const dispatcher = await openDispatcher(plans[0].task, options);
  let done = 0;
  const run = async (plan: Plan): Promise<RunOutcome> => {
    await checkOut(plan.folder);
    const outcome = await resumed(plan, inputs, () => runRemotely(dispatcher, plan.task, inputs, plan.folder, options));
    options.onRun?.(++done, plans.length);
    return outcome;
  };
  return Promise.all(plans.map(run)).finally(() => dispatcher.close());
}
