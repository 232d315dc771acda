import type { Dataset } from '../../shared/data/dataset.js';
import type { Network } from '../../shared/engines/network.js';
import { Random } from '../../shared/math/random.js';
import { BatchLoss, type Loss } from '../../shared/model/loss.js';
import { type OwnLoss, ownLossOn } from '../../shared/model/own-loss.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { Objective } from '../../shared/objectives/objective.js';
import { drawBatch } from '../../shared/objectives/sampling.js';
import { validationChoice } from '../../shared/objectives/validation.js';
import type { Task } from '../../shared/task/task.js';

/** f0, the objective on the coordinator's own rows, as one round sees it. */
export class Validator {
  private readonly objective: Objective;
  private atStart: Promise<Float32Array> | undefined;

  constructor(
    private readonly network: Network,
    private readonly task: Task,
    readonly data: Dataset,
    private readonly round: number,
    private readonly weights: Float32Array,
    private readonly reference?: Float32Array,
    private readonly ownLoss?: OwnLoss,
  ) {
    this.objective = createObjective(validationChoice(task));
  }

  /** f0 on a batch drawn from (seed, round, purpose). */
  loss(purpose: string | number, rows: number = this.task.batchSize): Loss {
    const random = new Random(this.task.seed, this.round, 'validation', purpose);
    const batch = drawBatch(this.objective, this.data, rows, random);
    if (this.ownLoss) return ownLossOn(this.ownLoss, this.network, batch, random);
    return new BatchLoss(this.network, this.objective, { ...batch, reference: this.reference });
  }

  /** grad f0 on one batch, taken once a round. Ask before moving the weights. */
  gradient(): Promise<Float32Array> {
    this.atStart ??= this.loss('gradient')
      .evaluate(this.weights)
      .then(({ gradient }) => gradient);
    return this.atStart;
  }
}
