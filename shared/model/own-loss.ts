import type { Network } from '../engines/network.js';
import { SteelyardError } from '../errors.js';
import type { Random } from '../math/random.js';
import type { PolicyLoss } from '../optimizers/policy.js';
import type { Loss } from './loss.js';

/** The task's network at any weights. `inputs` are one or more rows, as the task encodes them. */
export interface OwnModel {
  outputs(w: Float32Array, inputs: Float32Array): Promise<Float32Array>;
  /** The gradient in `w` of a function of the outputs, given its slope in each of them. */
  gradient(
    w: Float32Array,
    inputs: Float32Array,
    slope: (outputs: Float32Array) => ArrayLike<number>,
  ): Promise<Float32Array>;
}

export interface OwnBatch {
  readonly model: OwnModel;
  /** A batch of this party's rows, encoded, one after the other. */
  readonly inputs: Float32Array;
  /** One a row; zeros where the task has no `label`. */
  readonly labels: Float32Array;
  /** Draw from this alone, and a round that is done again gives the same result. */
  readonly random: Pick<Random, 'uniform' | 'normal' | 'below'>;
}

/** Makes the loss of one step, where a task's objective is "own". */
export type OwnLoss = (batch: OwnBatch) => Loss;

/** Refuses a loss without the objective that calls for one, and the reverse. `option` is how this party gives it. */
export function checkOwnLoss(objective: string, own: OwnLoss | undefined, option: string): void {
  if (objective === 'own' && typeof own !== 'function') {
    throw new SteelyardError(`The task's objective is "own", so ${option} must be a function that makes the loss.`);
  }
  if (objective !== 'own' && own !== undefined) {
    throw new SteelyardError(`The task's objective is not "own", so ${option} would never be used.`);
  }
}

export function ownLossOn(
  own: OwnLoss,
  network: Network,
  rows: Pick<OwnBatch, 'inputs' | 'labels'>,
  random: Random,
): Loss {
  const model: OwnModel = {
    outputs: (w, inputs) => network.outputs(w, { inputs }),
    async gradient(w, inputs, slope) {
      const gradient = new Float32Array(w.length);
      await network.gradient(w, { inputs }, (z, dz) => dz.set(slope(z)), gradient);
      return gradient;
    },
  };
  const loss = own({ model, inputs: rows.inputs, labels: rows.labels, random });
  if (typeof loss?.evaluate !== 'function' || typeof loss.hvp !== 'function') {
    throw new SteelyardError('Your loss function must return an object with the methods "evaluate" and "hvp".');
  }
  // Copies, since such a loss may return an array that it uses again.
  const kept = (result: Float32Array, into: Float32Array): Float32Array => {
    if (result?.length !== into.length) {
      throw new SteelyardError(`Your loss returned ${result?.length ?? 'no'} numbers for ${into.length} weights.`);
    }
    if (result !== into) into.set(result);
    return into;
  };
  const { rollout }: Partial<PolicyLoss> = loss;
  return {
    ...(rollout && { rollout: rollout.bind(loss) }),
    async evaluate(w, into = new Float32Array(w.length)) {
      const { value, gradient } = await loss.evaluate(w, into);
      return { value, gradient: kept(gradient, into) };
    },
    hvp: async (w, v, into = new Float32Array(w.length)) => kept(await loss.hvp(w, v, into), into),
  };
}
