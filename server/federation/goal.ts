import type { Dataset } from '../../shared/data/dataset.js';
import { Random } from '../../shared/math/random.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { Objective } from '../../shared/objectives/objective.js';
import { keepLargest, onSupport } from '../../shared/objectives/parts/sparsity.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import type { Reply } from '../../shared/round/work.js';
import { evaluate, fitThreshold, type Metrics } from '../../shared/training/evaluate.js';
import { ownLossOn } from '../../shared/training/own-loss.js';
import { referenceFor } from '../../shared/training/points.js';
import type { RunContext } from '../run/context.js';
import { calibrate } from './calibration.js';
import type { FederationState } from './state.js';

/** What a task's objectives ask of the coordinator, whatever the strategy. */
export class Evaluator {
  readonly reference: Float32Array | undefined;
  readonly validationObjective: Objective;
  private readonly objective: Objective;

  constructor(private readonly setup: RunContext) {
    const { objective, validationObjective } = setup.task;
    this.objective = createObjective(objective);
    this.validationObjective = createObjective(validationChoice(setup.task));
    this.reference = referenceFor(setup.briefing.model, objective, validationObjective);
  }

  /** Any threshold between the classes comes from the validation rows, whichever rows are measured. */
  async metrics(w: Float32Array, data: Dataset): Promise<Metrics> {
    const { network, task, validation, validationLoss } = this.setup;
    if (validationLoss) {
      return { loss: (await ownLossOn(validationLoss, network, data, new Random('evaluation')).evaluate(w)).value };
    }
    const threshold = data === validation ? undefined : await this.threshold(w);
    const { objective, validationObjective } = task;
    const metrics = await evaluate(network, objective, w, data, {
      validationObjective,
      threshold,
      reference: this.reference,
    });
    return { ...metrics, loss: this.inLabelUnits(metrics.loss) };
  }

  /** A squared error on scaled targets, as the user would measure it. */
  inLabelUnits(loss: number): number {
    return loss * (this.setup.briefing.encoding.target?.spread ?? 1) ** 2;
  }

  /** Follows the strategy's update: thresholds the weights, merges the pool and fits the classes' threshold. */
  async afterUpdate(state: FederationState, replies: readonly Reply[]): Promise<void> {
    const { sparsity, pooling, needs } = this.objective;
    if (sparsity !== undefined) {
      keepLargest(state.weights, sparsity);
      state.average.set(onSupport(state.average, state.weights));
    }
    await calibrate(this.setup, state.weights, state.average);
    const contributions = replies.flatMap(({ rows, pool }) => (pool ? [{ rows, pool }] : []));
    if (pooling) state.pool = pooling.merge(contributions, state.pool);
    if (needs?.threshold) state.threshold = await this.threshold(state.average);
  }

  private async threshold(w: Float32Array): Promise<number | undefined> {
    const { network, validation } = this.setup;
    return this.objective.needs?.threshold ? fitThreshold(network, this.objective, w, validation) : undefined;
  }
}
