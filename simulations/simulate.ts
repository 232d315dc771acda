import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Federation, runRounds } from '../server/federation/federation.js';
import type { RoundRecord } from '../server/federation/state.js';
import { type Summary, summarize } from '../server/federation/summary.js';
import { resultFiles } from '../server/report/files.js';
import type { HistoryEntry, RunTrace } from '../server/report/trace.js';
import type { RunContextOptions } from '../server/run/context.js';
import { checkWritable, STORE_FILE, writeRunFiles } from '../server/run/folder.js';
import { SteelyardError } from '../shared/errors.js';
import { resolveTask, type Task, type TaskInput } from '../shared/task/task.js';
import { printable } from '../shared/text.js';
import { openPool } from './pool/open-pool.js';
import type { JobPool } from './pool/pool.js';
import { Recorder } from './recorder.js';
import { buildScenario, type ScenarioOptions } from './scenario/scenario.js';
import { SimulatedTransport } from './transport.js';

export interface RoundProgress extends HistoryEntry {
  readonly rounds: number;
  /** The weight that is on clients whose simulated fault acts in this round. */
  readonly faultyWeight: number;
  /** Valid until the next round. */
  readonly clients: readonly { readonly id: string; readonly weight: number }[];
}

export interface SimulateOptions extends RunContextOptions {
  /** The run folder. Without it nothing is written. */
  readonly out?: string;
  /** Threads for the clients' work. The result is the same for any number. */
  readonly workers?: number;
  /** The URL of a Redis. The work then goes to `steelyard worker` processes in place of threads. */
  readonly redis?: string;
  /** A promise that it returns holds the next round back. */
  readonly onRound?: (progress: RoundProgress) => unknown;
  readonly signal?: AbortSignal;
}

/**
 * Runs a task with simulated clients. `out` is written only when the run succeeds.
 *
 * @example
 * const summary = await simulate({ validation: 'validation.csv', label: 'class', simulation: { clients: 'sites' } });
 */
export async function simulate(input: TaskInput, options: SimulateOptions = {}): Promise<Summary> {
  return (await runSimulation(resolveTask(input), options)).summary;
}

/** What `compare` adds to the public options. */
export interface RunOptions extends SimulateOptions, ScenarioOptions {}

export async function runSimulation(task: Task, options: RunOptions): Promise<RunTrace> {
  const { out, onRound, signal } = options;
  if (out !== undefined) await checkOut(out);
  const scenario = await buildScenario(task, options);
  let pool: JobPool | undefined;
  try {
    pool = await openPool(scenario, options);
    const federation = await Federation.create(scenario.context);
    federation.admit(scenario.clients.map(({ id }) => id));
    const transport = new SimulatedTransport(scenario, pool);
    const recorder = new Recorder(scenario);
    const observe = async (record: RoundRecord): Promise<void> => {
      const clients = federation.state.members;
      const entry = recorder.record(record, transport.takeCosts(), clients);
      await onRound?.({ faultyWeight: 0, ...entry, rounds: task.rounds, clients });
    };
    await runRounds(federation, transport, observe, signal);
    const trace = recorder.finish(await summarize(federation));
    if (out !== undefined) await writeRunFiles(out, resultFiles(federation, trace, recorder.history));
    return trace;
  } finally {
    await pool?.close();
    scenario.context.network.dispose();
  }
}

export async function checkOut(out: string): Promise<void> {
  if (existsSync(join(out, STORE_FILE))) {
    throw new SteelyardError(
      `${printable(out)} holds a coordinator's run, which a simulation must not overwrite. Choose another --out.`,
    );
  }
  await checkWritable(out);
}
