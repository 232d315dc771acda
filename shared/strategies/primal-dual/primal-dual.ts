import * as z from 'zod';
import { count, fraction, type NumberField, nonNegative, positive } from '../../components/fields.js';
import type { OptionsOf } from '../../components/registry.js';
import { projectOntoBall } from '../../math/projections.js';
import { addScaled, blend, norm, scale, sum } from '../../math/vectors.js';
import type { Loss } from '../../optimizers/loss.js';
import { type AggregationStep, defineStrategy, type ServerHooks, type StrategyDefinition } from '../strategy.js';
import {
  cappedRows,
  MIN_REPUTATION,
  movesAgainstGradient,
  sendsMove,
  trustOf,
  updateClientWeights,
  updateReputation,
} from './reputation.js';
import { runningMean, weightedMean } from './running-statistics.js';
import { initialScales, normsOf, type ReplyScore, type RunningScales, scoreReplies } from './scores.js';
import { clipCoefficients, excuseHighLosses } from './unique-rows.js';

/** Rounds in which the dual forms before any score counts. */
const WARM_UP_ROUNDS = 3;
/** The tolerance ramp is complete once the step sizes of an average client's reputation add up to this. */
const RAMP_LENGTH = 10;
/** A cohort with less than this share of its expected weight moves the model less, instead of leaving it to a few clients. */
const MIN_COHORT_WEIGHT = 0.5;
/** The weight of each new validation gradient in the first-order dual. */
const FIRST_ORDER_RATE = 0.1;

function multiple(fallback: number, meaning: string): NumberField {
  return z.number().min(1).default(fallback).describe(meaning);
}

const OPTIONS = {
  tolerance: nonNegative(0.7, 'How harmful a client may look and keep its weight. Lower is stricter.'),
  trustLr: positive(0.3, "Step size of a client's reputation when every client is in every round."),
  dualLr: positive(0.5, 'Step size of the dual, over the curvature of the validation loss.'),
  damping: fraction(0.01, 'Share of the dual that is forgotten in a round.'),
  radius: positive(10, 'Largest norm of the dual.'),
  productEvery: count(1, 'Rounds between requests for Hessian-vector products.'),
  shareCap: multiple(4, 'No client counts for more than this many times the median row count.'),
  moveCap: multiple(3, 'Moves are clipped to this many times the usual norm.'),
};

type Options = OptionsOf<typeof OPTIONS>;
type TrustOptions = Pick<Options, 'tolerance' | 'trustLr' | 'shareCap' | 'moveCap'>;

type State = {
  dual: Float32Array;
  /** A running estimate of the validation loss's curvature, which sets the dual's step. */
  curvature: number;
  /** Grows from 0, where clients are ranked against each other, to 1, where they get the whole tolerance. */
  toleranceRamp: number;
  scales: RunningScales;
  /** See `ScoringInputs`. Absent until a round has computed it. */
  baselineLoss?: number;
};

interface DualSolver {
  wantsProducts(round: number): boolean;
  step(step: AggregationStep<State>, f0: Loss, coefficients: number[]): Promise<void>;
}

/** The default strategy; docs/method.md states it and says why each part is there. */
export const primalDual: StrategyDefinition = defineStrategy({
  name: 'primal-dual',
  summary: 'Learns a weight for each client against the validation set.',
  options: OPTIONS,
  needsCurvature: true,
  initialState,
  server: (options) =>
    learnClientWeights(options, {
      wantsProducts: (round) => round % options.productEvery === 0,
      step: (step, f0, coefficients) => stepDual(step, f0, coefficients, options),
    }),
});

/** The dual with the identity in place of the Hessian. Scores are ratios, so its length does not matter. */
export const firstOrder: StrategyDefinition = defineStrategy({
  name: 'first-order',
  summary: 'The default rule without curvature: clients are scored against a running validation gradient.',
  options: {
    tolerance: OPTIONS.tolerance,
    trustLr: OPTIONS.trustLr,
    shareCap: OPTIONS.shareCap,
    moveCap: OPTIONS.moveCap,
  },
  initialState,
  server: (options) =>
    learnClientWeights(options, {
      wantsProducts: () => false,
      step: async ({ state, weights }, f0) =>
        blend(state.dual, 1 - FIRST_ORDER_RATE, -FIRST_ORDER_RATE, (await f0.evaluate(weights)).gradient),
    }),
});

function initialState(size: number): State {
  return { dual: new Float32Array(size), curvature: 0, toleranceRamp: 0, scales: initialScales() };
}

function learnClientWeights(options: TrustOptions, solver: DualSolver): ServerHooks<State> {
  return {
    // A newcomer starts where the worst member can be, so a new name gains nothing.
    admit(newcomers) {
      for (const { stats } of newcomers) stats.reputation = MIN_REPUTATION;
    },

    request(member, { dual }, round) {
      if (!sendsMove(member)) return { parts: ['gradient'] };
      const withProduct = member.weight > 0 && solver.wantsProducts(round);
      return withProduct ? { parts: ['gradient', 'product', 'move'], dual } : { parts: ['gradient', 'move'] };
    },

    dotVector: ({ dual }) => dual,

    async aggregate(step) {
      const { weights, state, members, answered, replies, validator } = step;
      const f0 = validator.loss('gradient');
      const validation = await f0.evaluate(weights);
      state.baselineLoss ??= await lossAtZero(validator.loss('baseline'), weights.length);
      const scores = await scoreReplies(state.scales, {
        replies,
        trust: answered.map(trustOf),
        dual: state.dual,
        validation,
        baselineLoss: state.baselineLoss,
        moveCap: options.moveCap,
      });
      const uniqueRows = { replies, validationGradient: validation.gradient, scales: state.scales };
      updateReputations(step, await excuseHighLosses(scores, uniqueRows), options);

      const rowsOf = cappedRows(members, options.shareCap);
      const trustedShare = updateClientWeights(members, rowsOf);
      const shares = answered.map((member) => (movesAgainstGradient(member) ? 0 : trustOf(member) * rowsOf(member)));
      const total = Math.max(sum(shares), MIN_COHORT_WEIGHT * trustedShare * sum(answered.map(rowsOf)));
      const coefficients = shares.map((share) => share / total);

      await solver.step(step, f0, coefficients);
      const clipped = await clipCoefficients(coefficients, scores, uniqueRows);
      addScaled(weights, -1, await replies.sum('move', clipped));
    },
  };
}

async function lossAtZero(f0: Loss, size: number): Promise<number> {
  const { value } = await f0.evaluate(new Float32Array(size));
  return Number.isFinite(value) ? value : 0;
}

function updateReputations(
  { state, members, answered }: AggregationStep<State>,
  scores: readonly ReplyScore[],
  { trustLr, tolerance }: TrustOptions,
): void {
  const participation = answered.length / members.length;
  const rate = trustLr / Math.sqrt(participation);
  if (state.scales.rounds > WARM_UP_ROUNDS) {
    state.toleranceRamp = Math.min(1, state.toleranceRamp + (rate * participation) / RAMP_LENGTH);
  }
  const cohortScore = weightedMean(
    scores.map(({ score }) => score),
    answered.map(({ weight }) => weight),
  );
  const cohort = { rate, cohortScore, toleranceRamp: state.toleranceRamp, tolerance };
  for (const [i, member] of answered.entries()) updateReputation(member, scores[i], cohort);
}

/**
 * One descent step on f0(w + lambda) + lambda . H lambda / 2, with H the clients' weighted Hessian. To first order that
 * is the paper's dual, -H^-1 grad f0, damped by the validation set's own curvature.
 */
async function stepDual(
  step: AggregationStep<State>,
  f0: Loss,
  coefficients: number[],
  options: Options,
): Promise<void> {
  const { weights, state, replies } = step;
  const { dual } = state;
  const lookahead = weights.slice();
  addScaled(lookahead, 1, dual);
  const { gradient } = await f0.evaluate(lookahead);
  const curvature = norm(await f0.hvp(weights, gradient)) / norm(gradient);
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
