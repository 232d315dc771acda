import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Federation } from '../server/federation/federation.js';
import { runRounds } from '../server/federation/run-rounds.js';
import type { RoundRecord } from '../server/federation/state.js';
import {
  notCountedNotes,
  type Summary,
  summarize,
  type UnfinishedRun,
  withClientMetrics,
} from '../server/federation/summary.js';
import { resultFiles } from '../server/report/files.js';
import type { HistoryEntry, RunTrace } from '../server/report/trace.js';
import type { RunContextOptions } from '../server/run/context.js';
import { checkWritable, folderForUnfinished, jsonFile, STORE_FILE, writeRunFiles } from '../server/run/folder.js';
import { withPhotoDefaults } from '../server/run/photos.js';
import { resolvePaths } from '../server/run/task-file.js';
import { SteelyardError } from '../shared/errors.js';
import { yieldToEventLoop } from '../shared/event-loop.js';
import { resolveTask, type Task, type TaskInput } from '../shared/task/task.js';
import { printable } from '../shared/text.js';
import { type ClientMetrics, clientMetrics, MAX_CLIENT_METRIC_ROWS } from '../shared/training/client-metrics.js';
import { openPool } from './pool/open-pool.js';
import type { JobPool } from './pool/pool.js';
import { Recorder } from './recorder.js';
import { isActive } from './scenario/faults.js';
import { buildScenario, type Scenario, type ScenarioOptions } from './scenario/scenario.js';
import { SimulatedTransport } from './transport.js';

/** The task, beside an interrupted run's results, that runs the remaining rounds from its model. */
export const CONTINUE_FILE = 'continue.json';
/** The rows of all clients together on which their metrics are measured, unless that leaves a client too few. */
const METRIC_ROWS = 1_000_000;
const MIN_METRIC_ROWS = 100;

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
  /** If given, an abort first exports the model of the completed rounds to `out`, and calls this. */
  readonly onUnfinished?: (run: UnfinishedRun) => void;
}

/**
 * Runs a task with simulated clients. `out` is written only when the run succeeds, unless `onUnfinished` is given.
 *
 * @example
 * const summary = await simulate({ validation: 'validation.csv', label: 'class', simulation: { clients: 'sites' } });
 */
export async function simulate(input: TaskInput, options: SimulateOptions = {}): Promise<Summary> {
  return (await runSimulation(resolveTask(withPhotoDefaults(input)), options)).summary;
}

/** What `compare` adds to the public options. */
export interface RunOptions extends SimulateOptions, ScenarioOptions {}

export async function runSimulation(task: Task, options: RunOptions): Promise<RunTrace> {
  const { out, onRound, onUnfinished, signal } = options;
  if (out !== undefined) await checkOut(out);
  const scenario = await buildScenario(task, {
    ...options,
    onEncoding(progress) {
      signal?.throwIfAborted();
      return options.onEncoding?.(progress);
    },
  });
  let pool: JobPool | undefined;
  try {
    pool = await openPool(scenario, options);
    const federation = await Federation.create({ ...scenario.context, onNote: options.onNote });
    federation.admit(scenario.clients.map(({ id }) => id));
    const transport = new SimulatedTransport(scenario, pool);
    const recorder = new Recorder(scenario);
    const observe = async (record: RoundRecord): Promise<void> => {
      const clients = federation.members.reported();
      const entry = recorder.record(record, transport.takeCosts(), clients);
      await onRound?.({ faultyWeight: 0, ...entry, rounds: task.rounds, clients });
    };
    const finish = async (): Promise<RunTrace> =>
      recorder.finish(
        withClientMetrics(
          await summarize(federation, (id) => transport.problems.get(id)),
          await measureClients(scenario, federation),
        ),
      );
    try {
      await runRounds(federation, transport, observe, signal);
    } catch (error) {
      // An abort takes effect between rounds or while replies are awaited, so the state is that of a whole round.
      const { round } = federation.state;
      if (signal?.aborted && error === signal.reason && onUnfinished && out !== undefined && round > 0) {
        const [trace, folder] = [await finish(), await folderForUnfinished(out)];
        const files = resultFiles(federation, trace, recorder.history);
        await writeRunFiles(folder, new Map([[CONTINUE_FILE, jsonFile(remainingTask(task, round))], ...files]));
        onUnfinished({ summary: trace.summary, folder });
      }
      throw error;
    }
    const trace = await finish();
    for (const note of notCountedNotes(trace.summary)) options.onNote?.(note);
    if (out !== undefined) await writeRunFiles(out, resultFiles(federation, trace, recorder.history));
    return trace;
  } finally {
    await pool?.close();
    scenario.context.network.dispose();
  }
}

/** The exported model on the rows that each client trained on in the last round. */
async function measureClients(
  { context, clients }: Scenario,
  { exported, state }: Federation,
): Promise<Map<string, ClientMetrics | undefined>> {
  const maxRows = Math.min(MAX_CLIENT_METRIC_ROWS, Math.max(MIN_METRIC_ROWS, Math.floor(METRIC_ROWS / clients.length)));
  const metrics = new Map<string, ClientMetrics | undefined>();
  if (context.task.privacy?.unit === 'row') return metrics;
  for (const { id, data, fault, faultyData = data } of clients) {
    const rows = isActive(fault, state.round) ? faultyData : data;
    metrics.set(id, await clientMetrics(context.network, context.briefing, exported, rows, maxRows));
    await yieldToEventLoop();
  }
  return metrics;
}

/** Its data paths are absolute, because those of a task file are read from that file's folder. */
function remainingTask(task: Task, done: number): unknown {
  const model = { ...(task.model.name === 'file' && task.model), name: 'file', path: 'model/model.json' };
  const warmUpRounds = task.warmUpRounds && Math.max(0, task.warmUpRounds - done);
  return { ...resolvePaths({ ...task }, '.'), model, rounds: task.rounds - done, warmUpRounds };
}

export async function checkOut(out: string): Promise<void> {
  if (existsSync(join(out, STORE_FILE))) {
    throw new SteelyardError(
      `${printable(out)} holds a coordinator's run, which a simulation must not overwrite. Choose another --out.`,
    );
  }
  await checkWritable(out);
}
