import { SteelyardError } from '../../shared/errors.js';

/** The validation loss may grow this many times over before a run counts as diverged. */
const MAX_LOSS_GROWTH = 1e4;

export class DivergedError extends SteelyardError {
  constructor(
    readonly round: number,
    symptom: string,
  ) {
    super(
      `The run diverged in round ${round}: ${symptom}. ` +
        'Lower the learning rate ("optimizer.lr"), or check the scaling of the data.',
    );
  }
}

export function checkValidationLoss(round: number, loss: number, firstLoss: number): void {
  if (loss <= MAX_LOSS_GROWTH * Math.max(1, Math.abs(firstLoss))) return;
  throw new DivergedError(round, `the validation loss went from ${firstLoss.toPrecision(3)} to ${loss.toPrecision(3)}`);
}
