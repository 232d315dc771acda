import type { OptionsOf } from '../../shared/components/registry.js';
import { projectOntoBall } from '../../shared/math/projections.js';
import { addScaled, blend, norm, scale, sum } from '../../shared/math/vectors.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import { firstOrder, primalDual } from '../../shared/task/strategies/primal-dual.js';
import { type Evidence, gatherEvidence, initialYardsticks, normsOf, type Yardsticks } from './primal-dual-scores.js';
import { cappedRows, contradictsItself, judge, LEAST_CREDIT, owesMove, reweigh, trustOf } from './primal-dual-trust.js';
import { follow, weightedMean } from './running.js';
import { type AggregationStep, defineStrategy, type Strategy, type StrategyDefinition } from './strategy.js';

type Options = OptionsOf<typeof primalDual.options>;
type TrustOptions = OptionsOf<typeof firstOrder.options>;

type State = {
  dual: Float32Array;
  /** A running estimate of the validation loss's curvature, which sets the dual's step. */
  curvature: number;
  /** Grows from 0, where clients are ranked against each other, to 1, where they get the whole tolerance. */
  leniency: number;
  usual: Yardsticks;
};

/** Rounds in which the dual forms before any score counts. */
const WARM_UP = 3;
/** Leniency is full once the steps of an average client's credit add up to this. */
const PROBATION = 10;
/** A cohort of mostly distrusted clients moves the model less, instead of leaving it to the few others. */
const LEAST_MASS = 0.5;
/** The weight of each new validation gradient in the first-order dual. */
const FRESHNESS = 0.1;

function judgeCohort(
  { state, members, answered }: AggregationStep<State>,
  evidence: readonly Evidence[],
  options: TrustOptions,
): void {
  const presence = answered.length / members.length;
  const rate = options.trustLr / Math.sqrt(presence);
  if (state.usual.seen > WARM_UP) state.leniency = Math.min(1, state.leniency + (rate * presence) / PROBATION);
  const centre = weightedMean(
    evidence.map(({ score }) => score),
    answered.map(({ weight }) => weight),
  );
  const terms = { rate, centre, leniency: state.leniency, tolerance: options.tolerance };
  for (const [i, member] of answered.entries()) judge(member, evidence[i], terms);
}

/**
 * One descent step on f0(w + lambda) + lambda . H lambda / 2, with H the clients' weighted Hessian. To first order that
 * is the paper's dual, -H^-1 grad f0, damped by the validation set's own curvature.
 */
async function advanceDual(
  step: AggregationStep<State>,
  f0: Loss,
  coefficients: number[],
  options: Options,
): Promise<void> {
  const { weights, state, replies } = step;
  const { dual } = state;
  const ahead = weights.slice();
  addScaled(ahead, 1, dual);
  const { gradient: slope } = await f0.evaluate(ahead);
  const curvature = norm(await f0.hvp(weights, slope)) / norm(slope);
  if (!Number.isFinite(curvature)) return;
  state.curvature = follow(state.curvature, curvature, state.usual.seen);
  if (state.curvature === 0) return;

  // A product that curves downward, or more sharply than the step allows, would make the dual grow without end.
  const bends = await replies.dots('product', dual);
  const norms = await normsOf(replies, 'product');
  const longest = state.curvature * norm(dual);
  const safe = coefficients.map((c, i) => (bends[i] > 0 ? c * Math.min(1, longest / norms[i]) : 0));
  const direction = await replies.sum('product', safe);
  addScaled(direction, 1, slope);
  scale(dual, 1 - options.damping);
  addScaled(dual, -options.dualLr / state.curvature, direction);
  projectOntoBall(dual, options.radius);
}

interface DualSolver {
  wantsProducts(round: number): boolean;
  advance(step: AggregationStep<State>, f0: Loss, coefficients: number[]): Promise<void>;
}

function trustRule(options: TrustOptions, solver: DualSolver): Strategy<State> {
  return {
    initialState: (size): State => ({
      dual: new Float32Array(size),
      curvature: 0,
      leniency: 0,
      usual: initialYardsticks(),
    }),

    // A newcomer starts where the worst member can be, so a new name gains nothing.
    admit(newcomers) {
      for (const { marks } of newcomers) marks.credit = LEAST_CREDIT;
    },

    request(member, { dual }, round) {
      if (!owesMove(member)) return { parts: ['gradient'] };
      const withProduct = member.weight > 0 && solver.wantsProducts(round);
      return withProduct ? { parts: ['gradient', 'product', 'move'], dual } : { parts: ['gradient', 'move'] };
    },

    probe: ({ dual }) => dual,

    async aggregate(step) {
      const { weights, state, members, answered, replies, validator } = step;
      const f0 = validator.loss('gradient');
      const evidence = await gatherEvidence(state.usual, {
        replies,
        trust: answered.map(trustOf),
        dual: state.dual,
        validation: await f0.evaluate(weights),
        moveCap: options.moveCap,
      });
      judgeCohort(step, evidence, options);

      const rowsOf = cappedRows(members, options.shareCap);
      const trustedShare = reweigh(members, rowsOf);
      const shares = answered.map((member) => (contradictsItself(member) ? 0 : trustOf(member) * rowsOf(member)));
      const mass = Math.max(sum(shares), LEAST_MASS * trustedShare * sum(answered.map(rowsOf)));
      const coefficients = shares.map((share) => share / mass);

      await solver.advance(step, f0, coefficients);
      const clipped = coefficients.map((c, i) => c * evidence[i].shrink);
      addScaled(weights, -1, await replies.sum('move', clipped));
    },
  };
}

/** The default rule; docs/method.md states it and says why each part is there. */
export const primalDualRule: StrategyDefinition = defineStrategy(primalDual, (options) =>
  trustRule(options, {
    wantsProducts: (round) => round % options.productEvery === 0,
    advance: (step, f0, coefficients) => advanceDual(step, f0, coefficients, options),
  }),
);

/** The dual with the identity in place of the Hessian. Scores are ratios, so its length does not matter. */
export const firstOrderRule: StrategyDefinition = defineStrategy(firstOrder, (options) =>
  trustRule(options, {
    wantsProducts: () => false,
    advance: async ({ state, weights }, f0) =>
      blend(state.dual, 1 - FRESHNESS, -FRESHNESS, (await f0.evaluate(weights)).gradient),
  }),
);
