import { Random } from '../../shared/math/random.js';
import { drawBatch } from '../../shared/objectives/sampling.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import { BatchLoss } from '../../shared/training/batch-loss.js';
import { ownLossOn } from '../../shared/training/own-loss.js';
import type { RunContext } from '../run/context.js';
import type { Evaluator } from './goal.js';

/** f0, the objective on the coordinator's own rows, as one round sees it. */
export class Validator {
  private atStart: Promise<Float32Array> | undefined;

  constructor(
    private readonly setup: RunContext,
    private readonly goal: Evaluator,
    private readonly round: number,
    private readonly weights: Float32Array,
  ) {}

  /** f0 on a batch drawn from (seed, round, purpose). */
  loss(purpose: string | number): Loss {
    const { network, task, validation, validationLoss } = this.setup;
    const { validationObjective, reference } = this.goal;
    const random = new Random(task.seed, this.round, 'validation', purpose);
    const batch = drawBatch(validationObjective, validation, task.batchSize, random);
    if (validationLoss) return ownLossOn(validationLoss, network, batch, random);
    return new BatchLoss(network, validationObjective, { ...batch, reference });
  }

  /** grad f0 on one batch, taken once a round. Ask before moving the weights. */
  gradient(): Promise<Float32Array> {
    this.atStart ??= this.loss('gradient')
      .evaluate(this.weights)
      .then(({ gradient }) => gradient);
    return this.atStart;
  }
}
