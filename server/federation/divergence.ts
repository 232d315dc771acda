import { SteelyardError } from '../../shared/errors.js';

/** The validation loss may grow this many times over before a run counts as diverged. */
export const DIVERGED_GROWTH = 1e4;

export class DivergedError extends SteelyardError {
  constructor(
    readonly round: number,
    symptom: string,
  ) {
    super(
      `The run diverged in round ${round}: ${symptom}. ` +
        'Lower the step sizes ("optimizer.lr" first), or check the scaling of the data.',
    );
  }
}
