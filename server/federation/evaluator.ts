import { type Dataset, selectRows } from '../../shared/data/dataset.js';
import { Random } from '../../shared/math/random.js';
import { deviation } from '../../shared/math/statistics.js';
import { dot } from '../../shared/math/vectors.js';
import type { Threshold } from '../../shared/metrics/classes.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { Objective } from '../../shared/objectives/objective.js';
import { keepLargest, onSupport } from '../../shared/objectives/parts/sparsity.js';
import { drawBatch } from '../../shared/objectives/sampling.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import { isWarmUp, WARM_UP_OBJECTIVE } from '../../shared/objectives/warm-up.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import { MAX_WEIGHTED_CLASSES, type Reply } from '../../shared/round/work.js';
import type { ValidationStatistics, Validator } from '../../shared/strategies/strategy.js';
import { BatchLoss } from '../../shared/training/batch-loss.js';
import { DifferencedLoss } from '../../shared/training/differences.js';
import { evaluate, fitThreshold, type Metrics, reportedLoss } from '../../shared/training/evaluate.js';
import { ownLossOn } from '../../shared/training/own-loss.js';
import { referenceFor } from '../../shared/training/points.js';
import type { RunContext } from '../run/context.js';
import type { FederationState } from './state.js';

/** Enough to know a mean within 5% of a standard deviation. */
const MAX_CALIBRATION_ROWS = 512;

/** All that the coordinator computes with the task's objectives and its own rows, whatever the strategy. */
export class Evaluator {
  private readonly reference: Float32Array | undefined;
  private readonly validationObjective: Objective;
  private readonly objective: Objective;

  constructor(private readonly context: RunContext) {
    const { objective, validationObjective } = context.task;
    this.objective = createObjective(objective);
    this.validationObjective = createObjective(validationChoice(context.task));
    this.reference = referenceFor(context.briefing.model, objective, validationObjective);
  }

  /** f0 as the strategy sees it in one round, which starts from `weights`. */
  validator(round: number, weights: Float32Array): Validator {
    const { network, task, validation, validationLoss } = this.context;
    const { reference } = this;
    // Clients' losses and gradients are compared with it, so it warms up with them.
    const validationObjective = isWarmUp(task, round) ? createObjective(WARM_UP_OBJECTIVE) : this.validationObjective;
    let atStart: Promise<Float32Array> | undefined;
    const loss = (purpose: string | number): Loss => {
      const random = new Random(task.seed, round, 'validation', purpose);
      const batch = drawBatch(validationObjective, validation, task.batchSize, random);
      if (validationLoss) return ownLossOn(validationLoss, network, batch, random);
      return new BatchLoss(network, validationObjective, { ...batch, reference, roundWeights: weights });
    };
    return {
      loss,
      statistics: (dual, penalty) => this.statistics(loss('statistics'), weights, dual, penalty),
      gradient() {
        atStart ??= loss('gradient')
          .evaluate(weights)
          .then(({ gradient }) => gradient);
        return atStart;
      },
    };
  }

  private async statistics(
    loss: Loss,
    w: Float32Array,
    dual: Float32Array,
    penalty?: number,
  ): Promise<ValidationStatistics> {
    const { briefing, network, validation, validationIsBalanced } = this.context;
    const { rows } = validation;
    // A user's own loss has no rows to tell apart, so the size of their mean stands in.
    if (!(loss instanceof BatchLoss))
      return { rows, scoreDeviation: Math.abs(dot(dual, (await loss.evaluate(w)).gradient)) };
    const f0 = penalty === undefined ? loss : new DifferencedLoss(loss, penalty);
    await f0.hvp(w, dual);
    const scoreDeviation = deviation([...(f0.rowScores() ?? [])]);
    const classes = briefing.encoding.classes?.length ?? Number.POSITIVE_INFINITY;
    const hasLogits =
      validation.labels.length === rows &&
      classes === Math.max(2, network.outputSize) &&
      [this.objective, this.validationObjective].every(
        ({ extraInputs, logits, needs }) => !extraInputs && !logits && !needs?.manyClasses,
      );
    if (!hasLogits || classes > MAX_WEIGHTED_CLASSES)
      return { rows, scoreDeviation, isRegression: briefing.encoding.target !== undefined };
    // An objective that tells positives from negatives has chosen its own mix.
    const isTargetMix = !validationIsBalanced && !this.objective.sample && !this.objective.needs?.twoClasses;
    return { rows, scoreDeviation, labels: await f0.labelStatistics(w), isTargetMix };
  }

  /** Any threshold between the classes comes from the validation rows, whichever rows are measured. */
  async metrics(w: Float32Array, data: Dataset, knownThreshold?: Threshold): Promise<Metrics> {
    const { network, task, validation, validationLoss } = this.context;
    if (validationLoss) {
      return { loss: (await ownLossOn(validationLoss, network, data, new Random('evaluation')).evaluate(w)).value };
    }
    const threshold = knownThreshold ?? (data === validation ? undefined : await this.threshold(w));
    const { objective, validationObjective } = task;
    const metrics = await evaluate(network, objective, w, data, {
      validationObjective,
      threshold,
      labels: this.context.briefing.encoding.labels,
      reference: this.reference,
    });
    return { ...metrics, loss: this.inLabelUnits(metrics.loss) };
  }

  inLabelUnits(loss: number): number {
    return reportedLoss(loss, this.context.briefing.encoding);
  }

  /** What some objectives and layers need after each step: sparsity, batch statistics, the pool, the decision threshold. */
  async afterAggregation(
    state: FederationState,
    replies: readonly Reply[],
    poolWeights?: readonly number[],
  ): Promise<void> {
    const { sparsity, pooling, needs } = this.objective;
    if (sparsity !== undefined) {
      keepLargest(state.weights, sparsity);
      state.average.set(onSupport(state.average, state.weights));
    }
    await this.calibrateBatchNorm(state.weights, state.average);
    const contributions = replies.flatMap(({ rows, pool }, i) =>
      pool ? [{ rows, pool, weight: poolWeights?.[i] }] : [],
    );
    if (pooling) state.pool = pooling.merge(contributions, state.pool);
    if (needs?.threshold) state.threshold = await this.threshold(state.average);
  }

  /** Sets the statistics of batch normalization in each model from the validation rows, so that no client has a say. */
  async calibrateBatchNorm(...models: Float32Array[]): Promise<void> {
    const { network, validation, task } = this.context;
    if (network.updateBatchNorm === undefined) return;
    const random = new Random(task.seed, 'calibration');
    const sample = (): Int32Array =>
      Int32Array.from({ length: MAX_CALIBRATION_ROWS }, () => random.below(validation.rows));
    const { inputs } = validation.rows <= MAX_CALIBRATION_ROWS ? validation : selectRows(validation, sample());
    for (const w of models) await network.updateBatchNorm(w, inputs);
  }

  private async threshold(w: Float32Array): Promise<Threshold | undefined> {
    const { network, validation } = this.context;
    return this.objective.needs?.threshold ? fitThreshold(network, this.objective, w, validation) : undefined;
  }
}
