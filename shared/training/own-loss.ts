import type { Network } from '../engines/network.js';
import { SteelyardError } from '../errors.js';
import type { Random } from '../math/random.js';
import type { Loss } from '../optimizers/loss.js';
import type { PolicyLoss } from '../optimizers/policy.js';

/** The task's network at any weights. `inputs` are one or more rows, as the task encodes them. */
export interface OwnModel {
  outputs(w: Float32Array, inputs: Float32Array): Promise<Float32Array>;
  /** The gradient in `w` of a function of the outputs, given that function's gradient in the outputs. */
  gradient(
    w: Float32Array,
    inputs: Float32Array,
    outputGradient: (outputs: Float32Array) => ArrayLike<number>,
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

/** Checks that a loss is given exactly if the objective is "own". `option` names the argument, for the message. */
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
    async gradient(w, inputs, outputGradient) {
      const gradient = new Float32Array(w.length);
      await network.gradient(w, { inputs }, (z, dz) => dz.set(outputGradient(z)), gradient);
      return gradient;
    },
  };
  const loss = own({ model, inputs: rows.inputs, labels: rows.labels, random });
  if (typeof loss?.evaluate !== 'function' || typeof loss.hvp !== 'function') {
    throw new SteelyardError('Your loss function must return an object with the methods "evaluate" and "hvp".');
  }
  // The result is copied, because a user's loss may reuse its array.
  const copyInto = (result: Float32Array, into: Float32Array): Float32Array => {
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
      return { value, gradient: copyInto(gradient, into) };
    },
    hvp: async (w, v, into = new Float32Array(w.length)) => copyInto(await loss.hvp(w, v, into), into),
  };
}
