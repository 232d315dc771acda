// The trainer alone loads only the common objectives and optimizers.
import '../../shared/objectives/index.js';
import '../../shared/optimizers/index.js';
import type { LocalState } from '../../client-sdk/training/local-state.js';
import {
  type BatchBuffers,
  type LocalResult,
  Trainer,
  type TrainingOptions,
} from '../../client-sdk/training/trainer.js';
import type { Network } from '../../shared/engines/network.js';
import { BufferPool } from '../../shared/math/buffer-pool.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import type { ClientTask, Work } from '../../shared/round/work.js';
import { simulatedRound } from '../scenario/faulty-work.js';
import type { SimulatedClient } from '../scenario/scenario.js';

export interface Job {
  /** The client's place in the scene. */
  readonly client: number;
  readonly work: Work;
  readonly state?: LocalState;
  readonly into?: TrainingOptions['into'];
}

/** Somewhere to do clients' work. The results do not depend on which pool does it. */
export interface JobPool {
  /** One round's jobs; the results are in their order, and their replies' vectors are valid until the next call. */
  run(jobs: readonly Job[], probe?: Float32Array): Promise<LocalResult[]>;
  close(): Promise<void>;
}

export type JobRunner = (job: Job) => Promise<LocalResult>;

export function jobRunner(
  network: Network,
  task: ClientTask,
  clients: readonly SimulatedClient[],
  start?: ModelDefinition,
): JobRunner {
  const trainer = new Trainer(network, task, start);
  const spent: BatchBuffers = {};
  return ({ client, work, state, into }) =>
    simulatedRound(trainer, { ...clients[client], state }, work, task.seed, { into, batchBuffers: spent });
}

/** The job, with room from `stock` for its reply. */
export function withRoom(job: Job, stock: BufferPool<Float32Array>): Job {
  const { parts, weights } = job.work;
  return { ...job, into: Object.fromEntries(parts.map((part) => [part, stock.take(weights.length)])) };
}

/** Does every job on the calling thread. */
export function inlinePool(runJob: JobRunner): JobPool {
  const stock = new BufferPool((length) => new Float32Array(length));
  return {
    async run(jobs) {
      stock.releaseAll();
      const results: LocalResult[] = [];
      for (const job of jobs) results.push(await runJob(withRoom(job, stock)));
      return results;
    },
    close: () => Promise.resolve(),
  };
}
