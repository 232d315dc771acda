import { clip } from '../../shared/math/scalars.js';
import type { Member } from '../federation/state.js';
import type { Evidence } from './primal-dual-scores.js';
import { positiveMedian } from './running.js';
import { normalizeWeights } from './weights.js';

/** Credit runs past the range of trust, 0 to 1, on both sides, so that one odd round changes no weight. */
export const LEAST_CREDIT = -2;
const MOST_CREDIT = 3;
const FOUNDER_CREDIT = 1;
/** A member whose loss is this odd gets no tolerance, and beyond it must be helpful to keep its weight. */
const ODD = 3;
/** How much a harmful record lowers the bar of a member that is not fully trusted. */
const GRUDGE = 2;
/** Rates of a member's running means, for each visit. */
const RECENT = 0.2;
const LASTING = 0.01;

/** What holds for the whole cohort in a round. */
export interface Terms {
  readonly rate: number;
  readonly tolerance: number;
  /** At 0 no score counts. Just above, the bar is `centre`; at 1 it is each member's own. */
  readonly leniency: number;
  /** The cohort's weighted mean score. */
  readonly centre: number;
}

function creditOf({ marks }: Member): number {
  return marks.credit ?? FOUNDER_CREDIT;
}

export function trustOf(member: Member): number {
  return clip(creditOf(member), 0, 1);
}

/** A member in debt sends its gradient alone. At 0 it has no weight yet, but must show a move to get any. */
export function owesMove(member: Member): boolean {
  return creditOf(member) >= 0;
}

/** Whether its moves have lately climbed the gradients that it claims. An honest move may do so now and then. */
export function contradictsItself({ marks }: Member): boolean {
  return (marks.agreement ?? 0) < 0;
}

/** The score above which a member loses credit once probation is over. It takes more to return than to stay. */
function barOf(member: Member, oddness: number, tolerance: number): number {
  const grudge = trustOf(member) < 1 ? GRUDGE * Math.max(0, member.marks.record ?? 0) : 0;
  return tolerance * (1 - oddness / (trustOf(member) > 0 ? ODD : ODD / 2)) - grudge;
}

/** Moves a member's credit by what its reply showed. */
export function judge(member: Member, { score, oddness, agreement }: Evidence, terms: Terms): void {
  const { marks, rounds } = member;
  const remember = (key: string, value: number, rate: number): void => {
    const before = marks[key] ?? value;
    marks[key] = before + Math.max(rate, 1 / rounds) * (value - before);
  };
  if (agreement !== undefined) remember('agreement', agreement, RECENT);

  let step = 0;
  if (agreement !== undefined && contradictsItself(member)) step = 1;
  else if (terms.leniency > 0) {
    // Only harm that the loss does not reveal is held against it, so that mended labels are soon forgiven.
    remember('record', oddness < ODD ? score : 0, LASTING);
    const { leniency, centre, tolerance } = terms;
    const harm = score - (1 - leniency) * centre - leniency * barOf(member, oddness, tolerance);
    // Over its own running size, steady evidence counts in full however small it is.
    remember('scatter', harm ** 2, RECENT);
    if (marks.scatter > 0) step = harm / Math.sqrt(marks.scatter);
  }
  marks.credit = clip(creditOf(member) - terms.rate * step, LEAST_CREDIT, owesMove(member) ? MOST_CREDIT : 0);
}

/** The rows that a member counts for. One that has not answered yet is taken to be of the usual size. */
export function cappedRows(members: readonly Member[], shareCap: number): (member: Member) => number {
  const usual = positiveMedian(members.map((member) => (trustOf(member) > 0 ? member.rows : 0))) || 1;
  return ({ rows }) => (rows > 0 ? Math.min(rows, shareCap * usual) : usual);
}

/** x_i is proportional to trust times capped rows. Returns the share of all capped rows that is trusted. */
export function reweigh(members: readonly Member[], rowsOf: (member: Member) => number): number {
  // Weights must sum to 1, so somebody is always trusted: when all fall, all are lifted alike.
  const lift = 1 - members.reduce((best, member) => Math.max(best, creditOf(member)), LEAST_CREDIT);
  let trusted = 0;
  let all = 0;
  for (const member of members) {
    if (lift > 0) member.marks.credit = creditOf(member) + lift;
    member.weight = trustOf(member) * rowsOf(member);
    trusted += member.weight;
    all += rowsOf(member);
  }
  normalizeWeights(members);
  return trusted / all;
}
