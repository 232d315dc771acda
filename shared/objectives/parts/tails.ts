import * as z from 'zod';
import { nonNegative, positive, positiveFraction } from '../../components/fields.js';
import type { OptionsOf } from '../../components/registry.js';
import { findRoot } from '../../math/roots.js';
import { tailWeights } from '../../metrics/tails.js';
import type { ObjectiveNeeds, Point } from '../objective.js';
import { withAuxiliaries } from './auxiliaries.js';
import { hinge } from './scalar-functions.js';
import type { ScalarFunction, Term } from './term.js';

export const thresholdOptions = {
  nu0: z.number().default(0).describe('The first threshold.'),
  lr: positive(0.02, 'Step size of the threshold.'),
};

export const tailOptions = {
  tailFraction: positiveFraction(0.2, 'The worst share, whose mean is minimised.'),
  smoothing: nonNegative(0.1, 'Width over which the hinge is rounded.'),
  ...thresholdOptions,
};

export type TailOptions = OptionsOf<typeof tailOptions>;

/** Finds the nu at which a convex `fn`'s derivatives at x - nu average `target`. It is within `reach` of the x. */
export function solveThreshold(
  x: Float64Array,
  fn: ScalarFunction,
  target: number,
  reach: number,
  guess?: number,
): number {
  const excess = (nu: number): [number, number] => {
    let [derivatives, secondDerivatives] = [0, 0];
    for (let i = 0; i < x.length; i++) {
      const result = fn(x[i] - nu, i);
      derivatives += result[1];
      secondDerivatives += result[2];
    }
    return [target - derivatives / x.length, secondDerivatives / x.length];
  };
  const min = x.reduce((a, b) => Math.min(a, b)) - reach;
  const max = x.reduce((a, b) => Math.max(a, b)) + reach;
  return findRoot(excess, min, max, guess !== undefined && guess > min && guess < max ? guess : undefined);
}

/** min over nu of nu + mean fn(x - nu): an optimized certainty equivalent. */
export function certaintyEquivalent(
  point: Point,
  x: Term,
  fn: ScalarFunction,
  reach: number,
  { nu0, lr }: OptionsOf<typeof thresholdOptions>,
  risk: (x: Term, nu: Term) => Term = (values, nu) => values.minus(nu).map(fn).mean().plus(nu),
): Term {
  return withAuxiliaries(point, x, {
    name: 'nu',
    initial: [nu0],
    risk,
    solve: (values) => ({ values: [solveThreshold(values, fn, 1, reach)] }),
    advance: ([nu], [derivative]) => [nu - lr * derivative],
  });
}

/** The exact mean of the highest `fraction` of each run of `width` entries. */
export function tailMeans(x: Term, fraction: number, width: number = x.length): Term {
  const weights = new Float64Array(x.length);
  for (let at = 0; at < x.length; at += width)
    weights.set(tailWeights(x.values.subarray(at, at + width), fraction), at);
  return x.times(weights).sum(width);
}

/** The conditional value at risk of x. */
export function tailRisk(point: Point, x: Term, options: TailOptions): Term {
  const { tailFraction, smoothing } = options;
  // Without smoothing the best threshold sits on a kink, where only the ranks give the right gradient.
  if (smoothing === 0 && !point.memory && !point.free) return tailMeans(x, tailFraction);
  return certaintyEquivalent(point, x, hinge(smoothing, 1 / tailFraction), smoothing, options);
}

export function smoothingNeeds({ smoothing }: { smoothing: number }): ObjectiveNeeds {
  return smoothing > 0 ? {} : { smoothAlternative: 'a "smoothing" above 0' };
}
