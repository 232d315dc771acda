import { type NumberField, nonNegative } from '../components/fields.js';
import type { OptimizerStep } from './optimizer.js';
import { decay, type FlagField, flag, guard, rate } from './options.js';

export const adamOptions = {
  lr: rate(0.001),
  beta1: decay(0.9),
  beta2: decay(0.999, 'Memory of the scale estimate.'),
  eps: guard(1e-8),
};

export const amsgrad = (fallback: boolean): FlagField => flag(fallback, 'Divide by the largest scale so far.');
export const biasCorrection = (fallback: boolean): FlagField =>
  flag(fallback, 'Correct the averages for starting at 0.');
export const initialAccumulator = (fallback: number): NumberField =>
  nonNegative(fallback, 'Where the scale estimate starts.');

/** A client keeps its estimates of scale through a round, and forgets its direction. */
export const SCALES: readonly string[] = ['v', 'peak', 'vSteps'];

/** The server's gradient is a mean move, far smaller than a gradient and already smooth. */
export const ADAM_ON_SERVER: Readonly<Record<string, number>> = { lr: 0.01, beta2: 0.99, eps: 1e-3 };

/** 1 / (1 - beta^n) for m and for v. Each has its own n, since a round clears m alone. */
export function unbias(step: OptimizerStep, beta1: number, beta2: number, enabled = true): [number, number] {
  return enabled ? [1 / (1 - beta1 ** step.count('mSteps')), 1 / (1 - beta2 ** step.count('vSteps'))] : [1, 1];
}
