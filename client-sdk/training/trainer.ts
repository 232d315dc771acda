import type { Dataset } from '../../shared/data/dataset.js';
import type { Network } from '../../shared/engines/network.js';
import { Random } from '../../shared/math/random.js';
import { blend } from '../../shared/math/vectors.js';
import { BatchLoss, type Loss, type ValueAndGradient } from '../../shared/model/loss.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { Objective } from '../../shared/objectives/objective.js';
import { drawBatch } from '../../shared/objectives/sampling.js';
import { LocalOptimizer } from '../../shared/optimizers/local.js';
import type { PlainState } from '../../shared/plain-state.js';
import type { ClientTask, Outcome, Work } from '../../shared/round/work.js';
import { Correction } from './correction.js';

/** What a client carries from round to round. It never leaves the device. */
export type LocalState = { objective: PlainState; optimizer: PlainState; strategy?: { control: Float32Array } };

export interface LocalClient {
  readonly id: string;
  readonly data: Dataset;
  /** As its previous round left it; absent before the first. */
  readonly state?: LocalState;
}

export interface LocalResult {
  readonly outcome: Outcome;
  readonly state: LocalState;
}

export interface TrainingHooks {
  /** Awaited after each local step. Throw to give the round up. */
  readonly onStep?: (done: number, total: number) => void | Promise<void>;
}

/** Does rounds of local work for any number of clients, in a simulation and on a device alike. */
export class Trainer {
  private readonly objective: Objective;
  private readonly optimizer: LocalOptimizer;

  constructor(
    private readonly network: Network,
    private readonly task: ClientTask,
  ) {
    this.objective = createObjective(task.objective);
    this.optimizer = new LocalOptimizer(task, network.layerSizes);
  }

  /** A function of its arguments, which it leaves as they are: a round that is done again gives the same result. */
  async train(client: LocalClient, work: Work, hooks: TrainingHooks = {}): Promise<LocalResult> {
    const { data } = client;
    const state: LocalState = structuredClone(client.state) ?? { objective: {}, optimizer: {} };
    const declined = data.rows === 0 ? 'it has no rows' : this.objective.decline?.(data);
    if (declined !== undefined) return { outcome: { declined }, state };

    const visit = { id: client.id, round: work.round, rows: data.rows };
    const nextLoss = this.losses(client, work, 'steps', state, this.optimizer.batches(visit));
    const first = nextLoss();
    const start = await first.evaluate(work.weights);
    let product: Float32Array | undefined;
    if (work.parts.includes('product') && work.dual !== undefined) {
      product = await this.losses(client, work, 'product', state)().hvp(work.weights, work.dual);
    }

    let move: Float32Array | undefined;
    const correction = new Correction(work, state.strategy?.control);
    if (work.parts.includes('move')) {
      const { localSteps } = this.task;
      const optimizer = this.optimizer.begin(visit, state.optimizer);
      move = work.weights.slice();
      for (let step = 0; step < localSteps; step++) {
        const loss = step === 0 ? first : nextLoss();
        await optimizer.step(move, correction.applyTo(step === 0 ? reusing(start, work.weights, loss) : loss));
        loss.commit();
        await hooks.onStep?.(step + 1, localSteps);
      }
      blend(move, -1, 1, work.weights);
      state.optimizer = optimizer.finish();
    }
    first.commit();
    const { control, drift } = correction.finish() ?? {};
    if (control) state.strategy = { control };

    const gradient = work.parts.includes('gradient') ? start.gradient : undefined;
    return { outcome: { reply: { rows: data.rows, loss: start.value, gradient, product, move, drift } }, state };
  }

  /** A source of losses on fresh batches, drawn from (seed, client, round, purpose). */
  private losses(
    client: LocalClient,
    work: Work,
    purpose: string,
    state: LocalState,
    nextRows?: () => Int32Array,
  ): () => BatchLoss {
    const random = new Random(this.task.seed, client.id, work.round, purpose);
    return () => {
      const batch = drawBatch(this.objective, client.data, this.task.batchSize, random, nextRows);
      return new BatchLoss(this.network, this.objective, batch, state.objective);
    };
  }
}

/** The same loss, answering at `origin` from what is known there: the first local step reuses g_i. */
function reusing(known: ValueAndGradient, origin: Float32Array, loss: Loss): Loss {
  return {
    async evaluate(w, into = new Float32Array(w.length)) {
      for (let i = 0; i < w.length; i++) if (w[i] !== origin[i]) return loss.evaluate(w, into);
      into.set(known.gradient);
      return { value: known.value, gradient: into };
    },
    hvp: (w, v, into) => loss.hvp(w, v, into),
  };
}
