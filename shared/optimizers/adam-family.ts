import { type NumberField, nonNegative } from '../components/fields.js';
import type { OptimizerStep } from './optimizer.js';
import { betaOption, epsOption, type FlagField, flagOption, lrOption } from './options.js';

export const adamOptions = {
  lr: lrOption(0.001),
  beta1: betaOption(0.9),
  beta2: betaOption(0.999, 'Decay rate of the second-moment estimate.'),
  eps: epsOption(1e-8),
};

export const amsgradOption = (fallback: boolean): FlagField =>
  flagOption(fallback, 'Divide by the largest second moment so far (AMSGrad).');
export const biasCorrectionOption = (fallback: boolean): FlagField =>
  flagOption(fallback, "Correct the moments' bias toward their start at 0.");
export const initialAccumulatorOption = (fallback: number): NumberField =>
  nonNegative(fallback, 'Initial value of the second-moment estimate.');

/** The state that Adam and its relatives keep between rounds: the second moments, but not the momentum. */
export const SECOND_MOMENTS: readonly string[] = ['v', 'peak', 'vSteps'];

/** The server's gradient is a mean move, far smaller than a gradient and already smooth. */
export const ADAM_SERVER_DEFAULTS: Readonly<Record<string, number>> = { lr: 0.01, beta2: 0.99, eps: 1e-3 };

/** 1 / (1 - beta^n) for m and for v. Each has its own n, since a round clears m alone. */
export function biasCorrections(step: OptimizerStep, beta1: number, beta2: number, enabled = true): [number, number] {
  return enabled ? [1 / (1 - beta1 ** step.count('mSteps')), 1 / (1 - beta2 ** step.count('vSteps'))] : [1, 1];
}
