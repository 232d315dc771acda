import { type LocalResult, type LocalState, Trainer } from '../../client-sdk/training/trainer.js';
import type { Network } from '../../shared/engines/network.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import type { ClientTask, Work } from '../../shared/round/work.js';
import { simulatedRound } from '../scene/faulty-work.js';
import type { SimulatedClient } from '../scene/scene.js';

export interface Job {
  /** The client's place in the scene. */
  readonly client: number;
  readonly work: Work;
  readonly state?: LocalState;
}

/** Somewhere to do clients' work. The results do not depend on which pool does it. */
export interface Pool {
  /** One round's jobs; the results are in their order. */
  run(jobs: readonly Job[]): Promise<LocalResult[]>;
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
  return ({ client, work, state }) => simulatedRound(trainer, { ...clients[client], state }, work, task.seed);
}

/** Does every job on the calling thread. */
export function inlinePool(runJob: JobRunner): Pool {
  return {
    async run(jobs) {
      const results: LocalResult[] = [];
      for (const job of jobs) results.push(await runJob(job));
      return results;
    },
    close: () => Promise.resolve(),
  };
}
