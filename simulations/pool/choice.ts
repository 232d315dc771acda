import { availableParallelism } from 'node:os';
import { SteelyardError } from '../../shared/errors.js';
import { sum } from '../../shared/math/vectors.js';
import { objectives } from '../../shared/objectives/index.js';
import { optimizers } from '../../shared/optimizers/index.js';
import type { Task } from '../../shared/task/task.js';
import type { Dispatcher, DispatchOptions } from '../remote/dispatcher.js';
import { RedisPool } from '../remote/redis-pool.js';
import type { Scenario } from '../scenario/scenario.js';
import { inlinePool, type JobPool, jobRunner } from './pool.js';
import { ThreadPool } from './thread-pool.js';

/** Below this many weights, handing work to threads costs more than it saves. */
const THREADED_FROM = 5000;

const MAX_WORKERS = 256;

interface PoolOptions extends DispatchOptions {
  readonly workers?: number;
  readonly redis?: string;
}

/** Threads and workers load the package afresh, and so lack what this program has registered. */
function isBuiltIn({ objective, optimizer }: Task): boolean {
  return objectives.builtIn.has(objective.name) && optimizers.builtIn.has(optimizer.name);
}

/** The Redis libraries are loaded only here. */
export async function openDispatcher(task: Task, options: PoolOptions): Promise<Dispatcher> {
  if (!isBuiltIn(task))
    throw new SteelyardError('Workers know only the built-in objectives and optimizers: run this task without Redis.');
  const { Dispatcher } = await import('../remote/dispatcher.js');
  return Dispatcher.open(String(options.redis), options);
}

function localPool({ context, clients }: Scenario, workers: number | undefined): JobPool {
  if (workers !== undefined && !(Number.isInteger(workers) && workers >= 1 && workers <= MAX_WORKERS)) {
    throw new SteelyardError(`The number of workers must be from 1 to ${MAX_WORKERS}, not ${workers}.`);
  }
  const { network, briefing } = context;
  const worthIt = network.engine === 'wasm' && sum(network.layerSizes) >= THREADED_FROM;
  const threads = isBuiltIn(context.task)
    ? Math.min(workers ?? (worthIt ? availableParallelism() : 1), clients.length)
    : 1;
  const runJob = jobRunner(network, briefing.task, clients, briefing.model);
  if (threads === 1) return inlinePool(runJob);
  return new ThreadPool(runJob, threads - 1, {
    briefing,
    clients,
    engine: { engine: network.engine, backend: network.backend },
  });
}

export async function openPool(scenario: Scenario, options: PoolOptions): Promise<JobPool> {
  if (options.redis === undefined) return localPool(scenario, options.workers);
  return new RedisPool(await openDispatcher(scenario.context.task, options), scenario);
}
