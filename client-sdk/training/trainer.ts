import type { Dataset } from '../../shared/data/dataset.js';
import { augmentImages } from '../../shared/data/photos/augment.js';
import type { Network } from '../../shared/engines/network.js';
import { Random } from '../../shared/math/random.js';
import { blend } from '../../shared/math/vectors.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import type { Batch, Estimate, Objective, Pool, PoolExchange } from '../../shared/objectives/objective.js';
import { alignState } from '../../shared/objectives/parts/row-keys.js';
import { onSupport } from '../../shared/objectives/parts/sparsity.js';
import { createObjective } from '../../shared/objectives/registry.js';
import { drawBatch } from '../../shared/objectives/sampling.js';
import { isWarmUp, WARM_UP_OBJECTIVE } from '../../shared/objectives/warm-up.js';
import { LocalOptimizer } from '../../shared/optimizers/local.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import type { PolicyLoss } from '../../shared/optimizers/policy.js';
import { transformReply } from '../../shared/round/reply-transforms.js';
import type { Answer, ClientTask, LabelStatistics, StandardPart, Work } from '../../shared/round/work.js';
import { BatchLoss } from '../../shared/training/batch-loss.js';
import { type OwnLoss, ownLossOn } from '../../shared/training/own-loss.js';
import { pointAt, referenceFor } from '../../shared/training/points.js';
import type { ClientEvents } from '../api.js';
import type { LocalState } from './local-state.js';
import { StrategyClient } from './strategy-hooks.js';

type StepLoss = Pick<BatchLoss, 'evaluate' | 'hvp' | 'commit'> & Pick<Partial<PolicyLoss>, 'rollout'>;

export interface LocalClient {
  readonly id: string;
  readonly data: Dataset;
  /** As its previous round left it; absent before the first. */
  readonly state?: LocalState;
}

export interface LocalResult {
  readonly outcome: Answer;
  readonly state: LocalState;
  readonly privacy?: ClientEvents['privacy'];
}

export interface TrainingOptions {
  /** Awaited after each local step. Throw to give the round up. */
  readonly onStep?: (done: number, total: number) => void | Promise<void>;
  /** Vectors to fill with parts of the reply, in place of new ones. */
  readonly into?: Partial<Record<StandardPart, Float32Array>>;
  /** Where a caller that does one round at a time keeps the batches' memory for the next. */
  readonly batchBuffers?: BatchBuffers;
}

export type BatchBuffers = Partial<Record<Purpose, Batch>>;
type Purpose = 'steps' | 'product' | 'strategy';

/** Does rounds of local work for any number of clients, in a simulation and on a device alike. */
export class Trainer {
  private readonly objective: Objective;
  private readonly optimizer: LocalOptimizer;
  private readonly strategy: StrategyClient;
  private readonly reference: Float32Array | undefined;
  private readonly warmUp: Trainer | undefined;

  /** Some objectives compare with `initialModel`. */
  constructor(
    private readonly network: Network,
    private readonly task: ClientTask,
    initialModel?: ModelDefinition,
    private readonly ownLoss?: OwnLoss,
  ) {
    this.reference = initialModel && referenceFor(initialModel, task.objective);
    this.objective = createObjective(task.objective);
    this.strategy = new StrategyClient(task.strategy?.name);
    this.optimizer = new LocalOptimizer(task, network.layerSizes);
    if (task.warmUpRounds)
      this.warmUp = new Trainer(network, { ...task, objective: WARM_UP_OBJECTIVE, warmUpRounds: 0 });
  }

  /** A function of its arguments, which it leaves as they are: a round that is done again gives the same result. */
  async train(client: LocalClient, work: Work, options: TrainingOptions = {}): Promise<LocalResult> {
    const { onStep, into, batchBuffers = {} } = options;
    const { data } = client;
    const state: LocalState = structuredClone(client.state) ?? { objective: {}, optimizer: {} };
    const declined = data.rows === 0 ? 'it has no rows' : this.objective.decline?.(data);
    if (declined !== undefined) return { outcome: { declined }, state };
    if (this.warmUp && isWarmUp(this.task, work.round)) return this.warmUp.train(client, work, options);

    const { pooling, sparsity } = this.objective;
    alignState(state.objective, data);
    if (work.pool) pooling?.receive?.(work.pool, state.objective);
    // A sparse model's weights are learned for the features that it has now.
    const maskToSupport = (vector: Float32Array): Float32Array => (sparsity ? onSupport(vector, work.weights) : vector);

    const clientRound = { id: client.id, round: work.round, rows: data.rows };
    const nextLoss = this.batchLosses(client, work, 'steps', state, batchBuffers, this.optimizer.batches(clientRound));
    const firstLoss = nextLoss();
    const atGlobalModel = await firstLoss.evaluate(work.weights, into?.gradient);
    const hooks = await this.strategy.begin(
      work,
      data.rows,
      state,
      this.batchLosses(client, work, 'strategy', state, batchBuffers),
    );
    let product: Float32Array | undefined;
    let labelStatistics: LabelStatistics | undefined;
    const dual = work.parts.includes('product') ? work.dual : undefined;
    if (dual || work.wantsLabelStatistics) {
      // Without label weights, so that a class that has lost its weight is still measured.
      const unweighted = { ...work, samplingByLabel: undefined };
      const loss = hooks.productLoss(this.batchLosses(client, unweighted, 'product', state, batchBuffers)());
      product = dual && maskToSupport(await loss.hvp(work.weights, maskToSupport(dual), into?.product));
      if (work.wantsLabelStatistics) labelStatistics = await loss.labelStatistics?.(work.weights);
    }

    let move: Float32Array | undefined;
    if (work.parts.includes('move')) {
      const { localSteps } = this.task;
      const optimizer = this.optimizer.begin(clientRound, state.optimizer);
      move = into?.move ?? new Float32Array(work.weights.length);
      move.set(work.weights);
      const sparse = this.objective.needs?.manyClasses && (await import('../../shared/training/sparse-step.js'));
      for (let step = 0; step < localSteps; step++) {
        const loss = step === 0 ? firstLoss : nextLoss();
        const known = step === 0 ? { at: work.weights, estimate: atGlobalModel } : undefined;
        if (sparse && loss instanceof BatchLoss) await sparse.sparseStep(optimizer, move, loss);
        else await optimizer.step(move, hooks.localLoss(optimizerLoss(loss, known)));
        loss.commit();
        await onStep?.(step + 1, localSteps);
      }
      blend(move, -1, 1, work.weights);
      state.optimizer = optimizer.finish();
    }
    firstLoss.commit();
    const strategyParts = await hooks.finish(move);
    alignState(state.objective, data);

    const gradient = work.parts.includes('gradient') ? maskToSupport(atGlobalModel.gradient) : undefined;
    const pool = pooling && { pool: await this.poolContribution(pooling, client, work, state) };
    const reply = {
      rows: data.rows,
      loss: atGlobalModel.value,
      gradient,
      product,
      move,
      ...strategyParts,
      ...pool,
      ...(labelStatistics && { labelStatistics }),
    };
    return { outcome: { reply: transformReply(reply, { work, id: client.id, seed: this.task.seed, into }) }, state };
  }

  private async poolContribution(
    pooling: PoolExchange,
    client: LocalClient,
    work: Work,
    state: LocalState,
  ): Promise<Pool> {
    const random = new Random(this.task.seed, client.id, work.round, 'pool');
    const batch = { ...drawBatch(this.objective, client.data, pooling.rows, random), seed: undefined, pool: work.pool };
    return pooling.contribute(await pointAt(this.network, this.objective, batch, work.weights), state.objective);
  }

  /** A source of losses on fresh batches, drawn from (seed, client, round, purpose). Each takes over the last one's memory. */
  private batchLosses(
    client: LocalClient,
    work: Work,
    purpose: Purpose,
    state: LocalState,
    batchBuffers: BatchBuffers,
    nextRows?: () => Int32Array,
  ): () => StepLoss {
    const random = new Random(this.task.seed, client.id, work.round, purpose);
    const sample = work.pool && this.objective.pooling?.sampler?.(work.pool);
    return () => {
      const batch = drawBatch(
        sample ? { ...this.objective, sample } : this.objective,
        client.data,
        this.task.batchSize,
        random,
        nextRows,
        batchBuffers[purpose],
        work.samplingByLabel,
      );
      if (!this.objective.augment) augmentImages(batch.inputs, client.data, random);
      batchBuffers[purpose] = batch;
      if (this.ownLoss) return { ...ownLossOn(this.ownLoss, this.network, batch, random), commit() {} };
      return new BatchLoss(
        this.network,
        this.objective,
        { ...batch, round: work.round, roundWeights: work.weights, pool: work.pool, reference: this.reference },
        state.objective,
      );
    };
  }
}

function equalVectors(a: Float32Array, b: Float32Array): boolean {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

/** The loss as the optimizer sees it: with the objective's own direction, and without computing again what is `known`. */
function optimizerLoss(loss: StepLoss, known?: { at: Float32Array; estimate: Estimate }): Loss & Partial<PolicyLoss> {
  return {
    rollout: loss.rollout,
    async evaluate(w, into = new Float32Array(w.length)) {
      const {
        value,
        gradient,
        direction = gradient,
      } = known && equalVectors(w, known.at) ? known.estimate : await loss.evaluate(w, into);
      if (direction !== into) into.set(direction);
      return { value, gradient: into };
    },
    hvp: (w, v, into) => loss.hvp(w, v, into),
  };
}
