import { addScaled, norm, scale } from '../math/vectors.js';
import type { Loss } from './loss.js';

/** One episode. It is sampled under some weights, and can then be evaluated under any. */
export interface Trajectory {
  readonly rewards: ArrayLike<number>;
  /** log pi_w(action | state) at each time, up to a term that does not depend on `w`. */
  logProbabilities(w: Float32Array): ArrayLike<number> | Promise<ArrayLike<number>>;
  /** The gradient in `w` of the sum over times h of factors[h] log pi_w(action_h | state_h). */
  score(w: Float32Array, factors: Float64Array): Float32Array | Promise<Float32Array>;
}

/** Plays one episode of at most `horizon` actions under `w`. */
export type Rollout = (w: Float32Array, horizon: number) => Trajectory | Promise<Trajectory>;

export interface PolicyLoss extends Loss {
  readonly rollout: Rollout;
}

export interface PolicySettings {
  readonly gamma: number;
  readonly horizon: number;
  /** Trajectories. */
  readonly batch: number;
}

/** The step length of the finite difference that gives a Hessian-vector product. */
const DIFFERENCE_STEP = 1e-2;

/** Minus the mean discounted return of a batch sampled under `w`. At other weights it uses importance sampling. */
export async function drawTrajectories(rollout: Rollout, w: Float32Array, settings: PolicySettings): Promise<Loss> {
  const { gamma, horizon, batch } = settings;
  const drawn: [Trajectory, Float64Array][] = [];
  while (drawn.length < batch) {
    const trajectory = await rollout(w, horizon);
    drawn.push([trajectory, Float64Array.from(await trajectory.logProbabilities(w))]);
  }
  const evaluate: Loss['evaluate'] = async (x, gradient = new Float32Array(x.length)) => {
    let value = 0;
    gradient.fill(0);
    for (const [trajectory, sampled] of drawn) {
      const current = await trajectory.logProbabilities(x);
      let logRatio = 0;
      // A reward's importance ratio covers only the actions up to it, and each action is credited with the rewards from
      // then on.
      const factors = sampled.map((logProbability, h) => {
        logRatio += current[h] - logProbability;
        return gamma ** h * trajectory.rewards[h] * Math.exp(logRatio);
      });
      for (let h = factors.length - 2; h >= 0; h--) factors[h] += factors[h + 1];
      value -= (factors[0] ?? 0) / batch;
      addScaled(gradient, -1 / batch, await trajectory.score(x, factors));
    }
    return { value, gradient };
  };
  const hvp: Loss['hvp'] = async (x, v, into) => {
    const stepSize = DIFFERENCE_STEP / (norm(v) || 1);
    const shifted = (by: number): Float32Array => x.map((weight, i) => weight + by * v[i]);
    const { gradient } = await evaluate(shifted(stepSize), into);
    addScaled(gradient, -1, (await evaluate(shifted(-stepSize))).gradient);
    scale(gradient, 0.5 / stepSize);
    return gradient;
  };
  return { evaluate, hvp };
}

/**
 * One batch of reinforcement learning as a loss, for any optimizer. Its trajectories are drawn under the weights of the
 * first call; `storm-pg` draws its own, by its own options. `hvp` is a central difference.
 */
export function policyLoss(rollout: Rollout, settings: Partial<PolicySettings> = {}): PolicyLoss {
  let drawn: Promise<Loss> | undefined;
  const at = (w: Float32Array): Promise<Loss> => {
    drawn ??= drawTrajectories(rollout, w, { gamma: 0.99, horizon: 100, batch: 10, ...settings });
    return drawn;
  };
  return {
    rollout,
    evaluate: async (w, into) => (await at(w)).evaluate(w, into),
    hvp: async (w, v, into) => (await at(w)).hvp(w, v, into),
  };
}
