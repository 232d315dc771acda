// From one round's scores to reputations, and from those to weights.
import { clip } from '../../math/scalars.js';
import { sum } from '../../math/vectors.js';
import type { AggregationStep, Member } from '../strategy.js';
import { totalWeight } from '../weights.js';
import type { LabelEvidence } from './labels.js';
import {
  INITIAL_REPUTATION,
  isReversed,
  MAX_REPUTATION,
  MIN_REPUTATION,
  type Rule,
  reputationLoss,
  reputationOf,
  sendsMove,
  type TrustEvidence,
  trustOf,
} from './reputation.js';
import { positiveMedian, weightedMean } from './running-statistics.js';
import type { ReplyScore } from './scores.js';

/** A cohort with less than this share of its expected weight moves the model less, instead of leaving it to a few clients. */
const MIN_COHORT_WEIGHT = 0.5;
/** The rate of a member's running means, for each round in which it answers. */
const MEMBER_RATE = 0.2;
/** Moves that lately kept less than this share of their length are reported as oversized. */
const OVERSIZED_BELOW = 0.4;
/** A handful of rows gives long moves by itself. */
const OVERSIZED_FROM_ROWS = 10;

/** What holds for the whole cohort in a round. */
export interface TrustStep {
  readonly rule: Rule;
  /** The step size of a reputation. */
  readonly rate: number;
  /** False while the dual is still forming. */
  readonly scoresCount: boolean;
  readonly validationRows: number;
}

type RoundMembers = Pick<AggregationStep, 'members' | 'answered' | 'counts'>;

/** For each reply, the part of the cohort's weighted mean score that the other replies make. */
export function othersScores(
  scores: readonly Pick<ReplyScore, 'score'>[],
  { members, answered }: RoundMembers,
): number[] {
  const unit = totalWeight(members) || 1;
  const weights = answered.map(({ weight }) => weight / unit);
  const cohort = weightedMean(
    scores.map(({ score }) => score),
    weights,
  );
  const total = sum(weights) || 1;
  return weights.map((weight) => cohort * (1 - weight / total));
}

/**
 * The score and loss of a client's gradient batch, less what its mix of labels explains. That batch was drawn by
 * `sampling`. Where its labels have no usual score, `usualScore` stands in.
 */
export function clientEvidence(
  { score, excessLoss }: ReplyScore,
  usualScore: number,
  labels: readonly LabelEvidence[] = [],
  sampling?: readonly number[],
): Pick<TrustEvidence, 'score' | 'excessLoss'> {
  const drawn = labels.map(({ sampled }, k) => sampled * (sampling?.[k] ?? 1));
  if (sum(drawn) === 0) return { score: score - usualScore, excessLoss };
  const meanOf = (key: 'usualScore' | 'excessLoss'): number =>
    weightedMean(
      labels.map((label) => label[key]),
      drawn,
    );
  return {
    score: score - (meanOf('usualScore') || usualScore),
    excessLoss: Math.min(excessLoss, meanOf('excessLoss')),
  };
}

export function updateReputation(member: Member, reply: ReplyScore, evidence: TrustEvidence, step: TrustStep): void {
  const { stats } = member;
  const { rule, rate, scoresCount, validationRows } = step;
  const updateMean = (key: string, value: number): void => {
    const before = stats[key] ?? value;
    stats[key] = before + Math.max(MEMBER_RATE, 1 / member.rounds) * (value - before);
  };
  updateMean('excessLoss', evidence.excessLoss);
  if (reply.cosine !== undefined) {
    updateMean('cosine', reply.cosine);
    updateMean('clipFactor', reply.clipFactor);
  }
  if (reply.curvature !== undefined)
    stats.curvature = (1 - MEMBER_RATE) * (stats.curvature ?? 0) + MEMBER_RATE * reply.curvature;
  // The move is what reaches the model, so a good gradient does not excuse a harmful one.
  const score = Math.max(evidence.score, reply.moveScore - rule.moveAllowance);
  let loss = scoresCount ? reputationLoss({ ...evidence, score }, reputationOf(member), validationRows, rule) : 0;
  if (reply.cosine !== undefined && isReversed(member)) loss = 1;
  stats.reputation = clip(reputationOf(member) - rate * loss, MIN_REPUTATION, sendsMove(member) ? MAX_REPUTATION : 0);

  const isHarmful = trustOf(member) < 1 && stats.excessLoss < rule.lossAllowance;
  // Near a minimum a sound client's cosine is mostly noise, so it is told only once that has cost it trust.
  if (isReversed(member) && trustOf(member) < 1) member.suspectUpdates = 'reversed';
  else if (stats.clipFactor < OVERSIZED_BELOW && member.rows >= OVERSIZED_FROM_ROWS)
    member.suspectUpdates = 'oversized';
  else if (isHarmful) member.suspectUpdates = 'harmful';
  else delete member.suspectUpdates;
}

/** The same rule for each of a member's labels. One that tells nothing of them is judged as a whole again. */
export function updateLabelWeights(
  member: Member,
  labels: readonly TrustEvidence[] | undefined,
  step: TrustStep,
): void {
  const rule = { ...step.rule, errorBar: step.rule.errorBar * step.rule.labelErrorBars };
  const reputations = labels?.map((label, k) => {
    const before = member.labelReputations?.[k] ?? INITIAL_REPUTATION;
    const loss = label.sampled > 0 ? reputationLoss(label, before, step.validationRows, rule) : 0;
    return clip(before - step.rate * loss, MIN_REPUTATION, MAX_REPUTATION);
  });
  if (reputations) member.labelReputations = reputations;
  else delete member.labelReputations;
  if (reputations?.some((value) => value < 1)) member.labelWeights = reputations.map((value) => clip(value, 0, 1));
  else delete member.labelWeights;
}

/** The rows that a member counts for, after a `factor`. One that has not answered yet is taken to be of the median size. */
export function cappedRows(members: readonly Member[], shareCap: number): (member: Member, factor?: number) => number {
  const medianRows = positiveMedian(members.map((member) => (trustOf(member) > 0 ? member.rows : 0))) || 1;
  return ({ rows }, factor = 1) => (rows > 0 ? Math.min(rows * factor, shareCap * medianRows) : medianRows);
}

/** Sets each weight to trust times weighted, capped rows. Returns the coefficients of those who answered. */
export function updateClientWeights({ members, answered, counts }: RoundMembers, shareCap: number): number[] {
  // Weights must sum to 1, so somebody is always trusted: when all reputations fall, all are raised alike.
  const raise = 1 - members.reduce((best, member) => Math.max(best, reputationOf(member)), MIN_REPUTATION);
  const othersHaveWeight = counts.weighted > members.filter(({ weight }) => weight > 0).length;
  if (raise > 0 && !othersHaveWeight)
    for (const member of members) member.stats.reputation = reputationOf(member) + raise;
  const rowsOf = cappedRows(members, shareCap);
  const allRows = (group: readonly Member[]): number => sum(group.map((member) => rowsOf(member)));
  for (const member of members) member.weight = trustOf(member) * rowsOf(member, member.stats.meanLabelWeight);
  const shares = answered.map((member) => (isReversed(member) ? 0 : member.weight));
  const expected = (totalWeight(members) * allRows(answered)) / allRows(members);
  const total = Math.max(sum(shares), MIN_COHORT_WEIGHT * expected) || 1;
  return shares.map((share) => share / total);
}

/** The pool is that of the trusted rows, so a client without weight cannot teach the others through it. */
export function poolWeights({ members, answered }: RoundMembers, { shareCap }: Pick<Rule, 'shareCap'>): number[] {
  const rowsOf = cappedRows(members, shareCap);
  return answered.map((member) => (member.weight > 0 ? (trustOf(member) * rowsOf(member)) / member.rows : 0));
}
