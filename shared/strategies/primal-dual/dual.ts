import { projectOntoBall } from '../../math/projections.js';
import { addScaled, blend, norm, scale } from '../../math/vectors.js';
import type { Loss } from '../../optimizers/loss.js';
import { DifferencedLoss } from '../../training/differences.js';
import type { AggregationStep } from '../strategy.js';
import { runningMean } from './running-statistics.js';
import { normsOf, type RunningScales } from './scores.js';

/** The weight of each new validation gradient in the first-order dual. */
const FIRST_ORDER_RATE = 0.1;

export type DualState = {
  dual: Float32Array;
  /** A running estimate of the validation loss's curvature, which sets the dual's step. */
  curvature: number;
  scales: RunningScales;
};

export interface DualSolver {
  /** Rounds between requests for products. Absent where it needs none. */
  readonly productEvery?: number;
  /** Present where derivatives along the dual are differences with a second model, w + lambda / penalty. */
  readonly penalty?: number;
  step(step: AggregationStep<DualState>, f0: Loss, coefficients: number[]): Promise<void>;
}

interface DualOptions {
  readonly dualLr: number;
  readonly damping: number;
  readonly radius: number;
  readonly productEvery: number;
  readonly penalty?: number;
}

/** The dual with the identity in place of the Hessian. */
export const firstOrderSolver: DualSolver = {
  step: async ({ state, weights }, f0) =>
    blend(state.dual, 1 - FIRST_ORDER_RATE, -FIRST_ORDER_RATE, (await f0.evaluate(weights)).gradient),
};

export function curvatureSolver(options: DualOptions): DualSolver {
  return {
    productEvery: options.productEvery,
    penalty: options.penalty,
    step: (step, f0, coefficients) => stepDual(step, f0, coefficients, options),
  };
}

/**
 * One descent step on f0(w + lambda) + lambda . H lambda / 2, with H the clients' weighted Hessian. To first order that
 * is the paper's dual, -H^-1 grad f0, damped by the validation set's own curvature. With a `penalty` it is the difference
 * of the two models' steps in equation 4.77 of Yang's book.
 */
async function stepDual(
  step: AggregationStep<DualState>,
  f0: Loss,
  coefficients: number[],
  options: DualOptions,
): Promise<void> {
  const { weights, state, replies } = step;
  const { dual } = state;
  const lookahead = weights.slice();
  const { penalty } = options;
  addScaled(lookahead, 1 / (penalty ?? 1), dual);
  const { gradient } = await f0.evaluate(lookahead);
  const curved = penalty === undefined ? f0 : new DifferencedLoss(f0, penalty);
  const curvature = norm(await curved.hvp(weights, gradient)) / norm(gradient);
  if (!Number.isFinite(curvature)) return;
  state.curvature = runningMean(state.curvature, curvature, state.scales.rounds);
  if (state.curvature === 0) return;

  // A product that curves downward, or more sharply than the step allows, would make the dual grow without end.
  const curvatures = await replies.dots('product', dual);
  const norms = await normsOf(replies, 'product');
  const maxNorm = state.curvature * norm(dual);
  const clipped = coefficients.map((c, i) => (curvatures[i] > 0 ? c * Math.min(1, maxNorm / norms[i]) : 0));
  const direction = await replies.sum('product', clipped);
  addScaled(direction, 1, gradient);
  scale(dual, 1 - options.damping);
  addScaled(dual, -options.dualLr / state.curvature, direction);
  projectOntoBall(dual, options.radius);
}
