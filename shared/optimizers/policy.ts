import { addScaled, norm, scale } from '../math/vectors.js';
import type { Loss } from './loss.js';

/** One episode, drawn under some weights and afterwards judged under any. */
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

/** Length of the move over which gradients are differenced for a product. */
const PROBE = 1e-2;

/** Minus the mean discounted return of a batch drawn under `w`. Other weights are judged by importance ratios. */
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
    for (const [trajectory, played] of drawn) {
      const judged = await trajectory.logProbabilities(x);
      let logRatio = 0;
      // The ratio of a reward covers only the actions up to it, and each action answers for the rewards from it on.
      const factors = played.map((logProbability, h) => {
        logRatio += judged[h] - logProbability;
        return gamma ** h * trajectory.rewards[h] * Math.exp(logRatio);
      });
      for (let h = factors.length - 2; h >= 0; h--) factors[h] += factors[h + 1];
      value -= (factors[0] ?? 0) / batch;
      addScaled(gradient, -1 / batch, await trajectory.score(x, factors));
    }
    return { value, gradient };
  };
  const hvp: Loss['hvp'] = async (x, v, into) => {
    const reach = PROBE / (norm(v) || 1);
    const shifted = (by: number): Float32Array => x.map((weight, i) => weight + by * v[i]);
    const { gradient } = await evaluate(shifted(reach), into);
    addScaled(gradient, -1, (await evaluate(shifted(-reach))).gradient);
    scale(gradient, 0.5 / reach);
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
