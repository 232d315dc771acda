import * as z from 'zod';
import { count, fraction, type NumberField, nonNegative, positive } from '../../components/fields.js';
import { addScaled, sum } from '../../math/vectors.js';
import type { Loss } from '../../optimizers/loss.js';
import {
  type AggregationStep,
  defineStrategy,
  type Member,
  type ServerHooks,
  type StrategyDefinition,
  type StrategyTask,
  type ValidationStatistics,
} from '../strategy.js';
import { classMixWeights } from './class-mix.js';
import { clipCoefficients } from './clipping.js';
import { curvatureSolver, type DualSolver, type DualState, firstOrderSolver } from './dual.js';
import {
  advanceLabelMeans,
  checkedStatistics,
  initialLabelMeans,
  type LabelMeans,
  type LabelReport,
  labelEvidence,
} from './labels.js';
import { PrivateScores } from './private-scores.js';
import {
  CONSTANTS,
  curvesDownward,
  MIN_REPUTATION,
  type Rule,
  sendsMove,
  type TrustEvidence,
  trustOf,
} from './reputation.js';
import { weightedMean } from './running-statistics.js';
import { initialScales, type ReplyScore, scoreReplies } from './scores.js';
import { lossDrifts, withoutDrift, withStaleScore } from './stale-replies.js';
import {
  cappedRows,
  clientEvidence,
  othersScores,
  poolWeights,
  type TrustStep,
  updateClientWeights,
  updateLabelWeights,
  updateReputation,
} from './trust.js';

/** Rounds in which the dual and the running means form before any score counts. */
const WARM_UP_ROUNDS = 3;

function multiple(fallback: number, meaning: string): NumberField {
  return z.number().min(1).default(fallback).describe(meaning);
}

export const TRUST_OPTIONS = {
  tolerance: nonNegative(0.7, 'How harmful a client may look and keep its weight. Lower is stricter.'),
  trustLr: positive(0.3, "Step size of a client's reputation when every client is in every round."),
  shareCap: multiple(4, 'No client counts for more than this many times the median row count.'),
  moveCap: multiple(3, 'Updates are clipped to this many times the usual norm.'),
  labelWeights: z
    .boolean()
    .default(true)
    .describe('Learns a weight for each client and class, among 3 to 256 classes.'),
  classMix: z
    .enum(['validation', 'clients'])
    .default('validation')
    .describe('Whose mix of classes to train for, where the two clearly differ.'),
  scoringBits: z
    .literal([8, 16, 32])
    .default(8)
    .describe('Bits a number in the gradient, the dual and the product, which only score clients.'),
};

export const DUAL_OPTIONS = {
  dualLr: positive(0.5, 'Step size of the dual, over the curvature of the validation loss.'),
  damping: fraction(0.03, 'Share of the dual that is forgotten in a round.'),
  radius: positive(10, 'Largest norm of the dual.'),
  productEvery: count(3, 'Rounds between requests for Hessian-vector products.'),
};

type State = DualState & {
  /** See `ScoringInputs`. Absent until a round has computed it. */
  baselineLoss?: number;
  /** Present where the labels are classes, from the second round on. */
  labels?: LabelMeans;
  /** Present while the validation rows have another mix of classes than the trusted clients. */
  classWeights?: number[];
  /** Present under a pooled objective. The level of its scores is free and moves quickly, so labels are measured afresh in every round. */
  isPooled?: true;
};

/** The default strategy under any name, with some of its constants changed, as for an ablation. */
export function primalDualVariant(name: string, constants: Partial<typeof CONSTANTS> = {}): StrategyDefinition {
  return defineStrategy({
    name,
    summary: 'Learns a weight for each client, and for each of its labels, against the validation set.',
    options: { ...TRUST_OPTIONS, ...DUAL_OPTIONS },
    needsCurvature: true,
    partialMembers: true,
    takesStaleReplies: true,
    initialState,
    poolWeights,
    server: (options, task) => learnWeights({ ...CONSTANTS, ...constants, ...options }, curvatureSolver(options), task),
  });
}

/** docs/method.md states the rule, and says why each part is there. */
export const primalDual: StrategyDefinition = primalDualVariant('primal-dual');

export const firstOrder: StrategyDefinition = defineStrategy({
  name: 'first-order',
  summary: 'The default rule without curvature: clients are scored against a running validation gradient.',
  options: TRUST_OPTIONS,
  partialMembers: true,
  takesStaleReplies: true,
  initialState,
  poolWeights,
  // This dual has no natural length, so its scores have no least unit.
  server: (options, task) => learnWeights({ ...CONSTANTS, minDeviation: 0, ...options }, firstOrderSolver, task),
});

export function initialState(size: number): State {
  return { dual: new Float32Array(size), curvature: 0, scales: initialScales() };
}

/** How often a member draws its rows of each class. */
function samplingOf({ labelWeights }: Member, { classWeights }: State): number[] | undefined {
  return labelWeights?.map((weight, k) => weight * (classWeights?.[k] ?? 1)) ?? classWeights?.slice();
}

export function learnWeights(rule: Rule, solver: DualSolver, task: StrategyTask): ServerHooks<State> {
  const { batchSize, privacy, optimizer } = task;
  const privateScores = privacy?.unit === 'row' && optimizer && new PrivateScores({ ...task, privacy, optimizer });
  return {
    // A newcomer starts where the worst member can be, so a new name gains nothing.
    admit(newcomers) {
      for (const { stats } of newcomers) stats.reputation = MIN_REPUTATION;
    },

    request(member, state, round) {
      // Without products, the dual has the curvature of the validation rows alone.
      if (privateScores) return { parts: ['move'] };
      const samplingByLabel = samplingOf(member, state);
      const common = {
        ...(rule.scoringBits !== 32 && { scoringBits: rule.scoringBits }),
        ...(samplingByLabel && { samplingByLabel }),
        ...(state.labels && { wantsLabelStatistics: true }),
      };
      if (!sendsMove(member)) return { parts: ['gradient'], ...common };
      // By the round's number, an asynchronous client whose cycle is a multiple of `productEvery` might never be asked.
      const turn = task.participation?.buffer ? member.rounds + 1 : round;
      const isDue =
        curvesDownward(member) || (member.weight > 0 && (state.isPooled || turn % (solver.productEvery ?? 1) === 0));
      if (!solver.productEvery || !isDue) return { parts: ['gradient', 'move'], ...common };
      return { parts: ['gradient', 'product', 'move'], dual: state.dual, ...common };
    },

    dotVector: ({ dual }) => dual,

    // Reputations stay. All that is in the units of the loss starts afresh.
    afterWarmUp(state) {
      Object.assign(state, initialState(state.dual.length));
      delete state.baselineLoss;
      delete state.labels;
    },

    async aggregate(step) {
      const { weights, state, answered, replies, validator } = step;
      const f0 = validator.loss('gradient');
      const { value, gradient } = await f0.evaluate(weights);
      const validation = await validator.statistics(state.dual, solver.penalty);
      state.baselineLoss ??= await lossAtZero(validator.loss('baseline'), weights.length);
      const { dual, baselineLoss, scales } = state;
      const { scoreDeviation } = validation;
      const drifts = await lossDrifts(step);
      const inputs = {
        replies,
        lags: step.lags,
        drifts,
        trust: answered.map(trustOf),
        dual,
        slopes: solver.penalty === undefined ? undefined : replies.numbers('slope'),
        validationLoss: value,
        scoreDeviation,
        baselineLoss,
      };
      const { scores, deviation } = await scoreReplies(scales, inputs, rule);

      const roundScores = { scores, drifts, deviation, validation };
      if (privateScores)
        updatePrivateTrust(step, roundScores, await privateScores.evidence(step, { deviation, baselineLoss }));
      else updateTrust(step, roundScores);
      updateClassWeights(state, validation, rule);
      const coefficients = updateClientWeights(step, rule.shareCap);

      await solver.step(step, f0, coefficients);
      const clipped = await clipCoefficients(coefficients, scores, { replies, validationGradient: gradient, scales });
      addScaled(weights, -1, await replies.sum('move', clipped));
    },
  };

  function trustStepOf(
    { state, counts, answered }: AggregationStep<State>,
    { rows, isRegression }: ValidationStatistics,
    pace = 1,
  ): TrustStep {
    const rate = rule.trustLr * Math.sqrt((pace * counts.members) / answered.length);
    return {
      rule: isRegression ? { ...rule, ...rule.regression } : rule,
      rate,
      scoresCount: state.scales.rounds > WARM_UP_ROUNDS,
      validationRows: rows,
    };
  }

  function updatePrivateTrust(
    step: AggregationStep<State>,
    { scores, validation }: RoundScores,
    evidence: TrustEvidence[],
  ): void {
    const usualScores = othersScores(evidence, step);
    for (const [i, member] of step.answered.entries()) {
      const own = { ...evidence[i], score: evidence[i].score - usualScores[i] };
      updateReputation(member, scores[i], own, trustStepOf(step, validation));
    }
  }

  function updateTrust(step: AggregationStep<State>, { scores, drifts, deviation, validation }: RoundScores): void {
    const { state, members, answered, replies, lags } = step;
    const rowsOf = cappedRows(members, rule.shareCap);
    if (step.rowWeights) state.isPooled = true;
    if (state.isPooled && state.labels) state.labels.rounds = 0;
    // With `pace`, what is usual for a label is not what the fast clients have.
    // Under a pool every site counts alike, since one that mislabels the common class has most rows of the rare one.
    const trustedRows = answered.map(
      (member, i) => trustOf(member) * (state.isPooled ? 1 : rowsOf(member)) * (lags?.[i].pace ?? 1),
    );
    const allTrustedRows = sum(trustedRows) || 1;
    const reports = answered.map(
      (member, i): LabelReport => ({
        member,
        statistics:
          state.labels &&
          withoutDrift(checkedStatistics(replies.labelStatistics[i], state.labels.mix.length), drifts[i]),
        share: trustedRows[i] / allTrustedRows,
      }),
    );
    if (validation.labels && state.labels) advanceLabelMeans(state.labels, reports, validation.labels, deviation);
    else if (validation.labels) state.labels = initialLabelMeans(validation.labels.rows.length);

    const usualScores = othersScores(scores, step);
    for (const [i, report] of reports.entries()) {
      const { member, statistics } = report;
      const lag = lags?.[i];
      const trustStep = trustStepOf(step, validation, lag?.pace);
      const labels =
        state.labels && labelEvidence(state.labels, report, deviation)?.map((own) => withStaleScore(own, lag));
      const sampling = samplingOf(member, state);
      if (statistics && sampling) member.stats.meanLabelWeight = weightedMean(sampling, statistics.rows);
      else if (step.rowWeights) member.stats.meanLabelWeight = step.rowWeights[i];
      else delete member.stats.meanLabelWeight;
      const evidence = clientEvidence(scores[i], usualScores[i], rule.comparesByLabel ? labels : [], sampling);
      const counts = { rows: rowsOf(member), sampled: Math.min(member.rows, batchSize) };
      const reply = state.isPooled ? asOneEndOfPairs(scores[i], evidence.score) : scores[i];
      updateReputation(member, reply, { ...withStaleScore(evidence, lag), ...counts }, trustStep);

      // With two classes, to drop one would leave a client that teaches only its bias.
      const weighsLabels = rule.labelWeights && trustStep.scoresCount && Number(state.labels?.mix.length) > 2;
      const awaitsProduct = statistics && !statistics.score && member.weight > 0 && solver.productEvery !== undefined;
      // Labels are scored only with a product, so fewer products take longer steps.
      const rate = trustStep.rate * (statistics?.score ? Math.sqrt(solver.productEvery ?? 1) : 1);
      if (weighsLabels && !awaitsProduct) updateLabelWeights(member, labels, { ...trustStep, rate });
    }
  }
}

/**
 * Under a pooled AUC a client may hold only one end of its pairs. Its move then has its class's score too, and its
 * product may truly curve downward.
 */
function asOneEndOfPairs(reply: ReplyScore, scoreByLabel: number): ReplyScore {
  return { ...reply, moveScore: reply.moveScore - Math.max(0, reply.score - scoreByLabel), curvature: undefined };
}

interface RoundScores {
  readonly scores: readonly ReplyScore[];
  readonly drifts: readonly number[];
  readonly deviation: number;
  readonly validation: ValidationStatistics;
}

function updateClassWeights(state: State, { labels, isTargetMix }: ValidationStatistics, { classMix }: Rule): void {
  const means = state.labels;
  const isWanted = classMix === 'validation' && isTargetMix && labels && means && means.rounds > WARM_UP_ROUNDS;
  const classWeights = isWanted ? classMixWeights(means.mix, labels.rows) : undefined;
  if (classWeights) state.classWeights = classWeights;
  else delete state.classWeights;
}

async function lossAtZero(f0: Loss, size: number): Promise<number> {
  const { value } = await f0.evaluate(new Float32Array(size));
  return Number.isFinite(value) ? value : 0;
}
