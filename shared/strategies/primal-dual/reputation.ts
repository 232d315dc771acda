import { clip } from '../../math/scalars.js';
import type { Member } from '../strategy.js';
import { normalizeWeights } from '../weights.js';
import { positiveMedian } from './running-statistics.js';
import type { ReplyScore } from './scores.js';

/** Reputation runs past the range of trust, 0 to 1, on both sides, so that one noisy round changes no weight. */
export const MIN_REPUTATION = -2;
const MAX_REPUTATION = 3;
/** For the members of the first round. */
const INITIAL_REPUTATION = 1;
/** A member whose loss has this z-score gets no tolerance, and beyond it must be helpful to keep its weight. */
const OUTLIER_Z_SCORE = 3;
/** How much a harmful mean score lowers the threshold of a member that is not fully trusted. */
const PAST_HARM_PENALTY = 2;
/** Rates of a member's running means, for each round in which it answers. */
const FAST_RATE = 0.2;
const SLOW_RATE = 0.01;

/** What holds for the whole cohort in a round. */
export interface ReputationStep {
  readonly rate: number;
  readonly tolerance: number;
  /** At 0 no score counts. Just above, the threshold is `cohortScore`; at 1 it is each member's own. */
  readonly toleranceRamp: number;
  /** The cohort's weighted mean score. */
  readonly cohortScore: number;
}

function reputationOf({ stats }: Member): number {
  return stats.reputation ?? INITIAL_REPUTATION;
}

export function trustOf(member: Member): number {
  return clip(reputationOf(member), 0, 1);
}

/** A member with a negative reputation sends its gradient alone. At 0 it has no weight yet, but must show a move to get any. */
export function sendsMove(member: Member): boolean {
  return reputationOf(member) >= 0;
}

/** Whether its moves have lately climbed the gradients that it claims. An honest move may do so now and then. */
export function movesAgainstGradient({ stats }: Member): boolean {
  return (stats.cosine ?? 0) < 0;
}

/** The score above which a member loses reputation once the ramp is complete. It takes more to return than to stay. */
function thresholdOf(member: Member, lossZScore: number, tolerance: number): number {
  const penalty = trustOf(member) < 1 ? PAST_HARM_PENALTY * Math.max(0, member.stats.meanScore ?? 0) : 0;
  return tolerance * (1 - lossZScore / (trustOf(member) > 0 ? OUTLIER_Z_SCORE : OUTLIER_Z_SCORE / 2)) - penalty;
}

export function updateReputation(member: Member, reply: ReplyScore, cohort: ReputationStep): void {
  const { stats, rounds } = member;
  const { score, lossZScore, cosine } = reply;
  const { rate, tolerance, toleranceRamp, cohortScore } = cohort;
  const updateMean = (key: string, value: number, meanRate: number): void => {
    const before = stats[key] ?? value;
    stats[key] = before + Math.max(meanRate, 1 / rounds) * (value - before);
  };
  if (cosine !== undefined) updateMean('cosine', cosine, FAST_RATE);

  let step = 0;
  if (cosine !== undefined && movesAgainstGradient(member)) step = 1;
  else if (toleranceRamp > 0) {
    // Only harm that the loss does not reveal is remembered, so that a client with corrected labels soon recovers.
    updateMean('meanScore', lossZScore < OUTLIER_Z_SCORE ? score : 0, SLOW_RATE);
    const harm = score - (1 - toleranceRamp) * cohortScore - toleranceRamp * thresholdOf(member, lossZScore, tolerance);
    // Normalised as in RMSprop, so that steady evidence counts in full however small it is.
    updateMean('meanSquaredHarm', harm ** 2, FAST_RATE);
    if (stats.meanSquaredHarm > 0) step = harm / Math.sqrt(stats.meanSquaredHarm);
  }
  stats.reputation = clip(reputationOf(member) - rate * step, MIN_REPUTATION, sendsMove(member) ? MAX_REPUTATION : 0);
}

/** The rows that a member counts for. One that has not answered yet is taken to be of the median size. */
export function cappedRows(members: readonly Member[], shareCap: number): (member: Member) => number {
  const medianRows = positiveMedian(members.map((member) => (trustOf(member) > 0 ? member.rows : 0))) || 1;
  return ({ rows }) => (rows > 0 ? Math.min(rows, shareCap * medianRows) : medianRows);
}

/** x_i is proportional to trust times capped rows. Returns the share of all capped rows that is trusted. */
export function updateClientWeights(members: readonly Member[], rowsOf: (member: Member) => number): number {
  // Weights must sum to 1, so somebody is always trusted: when all reputations fall, all are raised alike.
  const raise = 1 - members.reduce((best, member) => Math.max(best, reputationOf(member)), MIN_REPUTATION);
  let trusted = 0;
  let all = 0;
  for (const member of members) {
    if (raise > 0) member.stats.reputation = reputationOf(member) + raise;
    member.weight = trustOf(member) * rowsOf(member);
    trusted += member.weight;
    all += rowsOf(member);
  }
  normalizeWeights(members);
  return trusted / all;
}
