import { join } from 'node:path';
import { reportPage } from '../../server/report/files.js';
import { comparisonTable, type StrategyRuns } from '../../server/report/table.js';
import { csvLines } from '../../server/run/csv.js';
import { checkWritable, jsonFile, writeRunFiles } from '../../server/run/folder.js';
import type { Summary } from '../../server/run/summary.js';
import type { Choice } from '../../shared/components/registry.js';
import { SteelyardError } from '../../shared/errors.js';
import { resolveTask, type Task, type TaskInput } from '../../shared/task/task.js';
import { openDispatcher } from '../pool/choice.js';
import type { TableCache } from '../scenario/population.js';
import { checkOut, type RoundProgress, type SimulateOptions } from '../simulate.js';
import { hashInputs, type Inputs } from './inputs.js';
import { keepOutcome, keptOutcome, type RunOutcome, runToOutcome } from './outcome.js';

/** `fedavg` on the clients that have no fault. */
const ORACLE = 'oracle';
const RIVALS: readonly string[] = ['fedavg', 'fltrust', 'median', 'validation-only'];
const TEST_POINTS = 20;
const MAX_SEEDS = 100;

export interface CompareOptions extends Omit<SimulateOptions, 'onRound'> {
  /** Gets the report, and a run folder for each strategy and seed. Runs that it holds already are not repeated. */
  readonly out: string;
  /** Strategies, or "oracle". By default the task's own, the main rivals, and the oracle where there are faults. */
  readonly strategies?: readonly (Choice | string)[];
  /** How many seeds, counted from the task's. 3 unless given. */
  readonly seeds?: number;
  /** After each run that a worker has done; such runs report no rounds. */
  readonly onRun?: (done: number, runs: number) => void;
  readonly onRound?: (
    progress: RoundProgress,
    place: { readonly name: string; readonly run: number; readonly runs: number },
  ) => void;
}

export interface Comparison {
  readonly version: 1;
  /** A header and a row for each strategy, as text. */
  readonly table: readonly (readonly string[])[];
  /** `failures` has the message of each run that diverged. */
  readonly strategies: readonly {
    readonly name: string;
    readonly runs: readonly Summary[];
    readonly failures: readonly string[];
  }[];
}

/** Each contender's task by its name. A strategy that comes again with other options is numbered. */
function lineUp(task: Task, given: CompareOptions['strategies']): Map<string, Task> {
  const usual = [task.strategy.name, ...RIVALS, ...(task.simulation.faults.length > 0 ? [ORACLE] : [])];
  const testEvery = task.testEvery ?? (task.test === undefined ? undefined : Math.ceil(task.rounds / TEST_POINTS));
  const tasks = new Map<string, Task>();
  for (const choice of new Set(given ?? usual)) {
    const name = typeof choice === 'string' ? choice : choice.name;
    const changes =
      choice === ORACLE
        ? { strategy: 'fedavg', simulation: { ...task.simulation, oracle: true } }
        : { strategy: choice === task.strategy.name ? task.strategy : choice };
    let unique = name;
    for (let count = 2; tasks.has(unique); count++) unique = `${name}-${count}`;
    tasks.set(unique, resolveTask({ ...task, testEvery, ...changes }));
  }
  if (tasks.size === 0) throw new SteelyardError('There is no strategy to compare.');
  return tasks;
}

/**
 * Runs a task under several strategies and seeds, and writes report.html, comparison.csv and comparison.json.
 *
 * @example
 * const { table } = await compare(task, { out: 'runs/compare', strategies: ['primal-dual', 'fedavg', 'oracle'] });
 */
export async function compare(input: TaskInput, options: CompareOptions): Promise<Comparison> {
  const { out, seeds = 3 } = options;
  if (!Number.isInteger(seeds) || seeds < 1 || seeds > MAX_SEEDS) {
    throw new SteelyardError(`The number of seeds must be from 1 to ${MAX_SEEDS}, not ${seeds}.`);
  }
  const base = resolveTask(input);
  const tasks = lineUp(base, options.strategies);
  await checkWritable(out);
  const inputs = await hashInputs(base);
  const plans = [...tasks].flatMap(([name, task]) =>
    Array.from({ length: seeds }, (_, i): Plan => {
      const seed = base.seed + i;
      return { name, task: { ...task, seed }, folder: join(out, name, `seed-${seed}`) };
    }),
  );
  const outcomes = await (options.redis === undefined ? runHere : runOnWorkers)(plans, inputs, options);
  const contenders = [...tasks.keys()].map((name): StrategyRuns => {
    const own = outcomes.filter((_, i) => plans[i].name === name);
    return {
      name,
      runs: own.flatMap((outcome) => ('trace' in outcome ? [outcome.trace] : [])),
      failures: own.flatMap((outcome) => ('failure' in outcome ? [outcome.failure] : [])),
    };
  });
  return writeComparison(out, contenders);
}

async function writeComparison(out: string, contenders: readonly StrategyRuns[]): Promise<Comparison> {
  const strategies = contenders.map((contender) => ({
    ...contender,
    runs: contender.runs.map(({ summary }) => summary),
  }));
  const comparison: Comparison = { version: 1, table: comparisonTable(contenders), strategies };
  const files = {
    'report.html': reportPage(contenders),
    'comparison.csv': csvLines(comparison.table),
    'comparison.json': jsonFile(comparison),
  };
  await writeRunFiles(out, new Map(Object.entries(files)));
  return comparison;
}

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
      runToOutcome(plan.task, {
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
