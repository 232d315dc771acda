import { descending } from '../math/statistics.js';
import { checkScores } from './checks.js';

export interface TieGroup {
  readonly score: number;
  positives: number;
  negatives: number;
}

/** The rows in groups of equal score, highest first. */
export function tieGroups(scores: ArrayLike<number>, labels: ArrayLike<number>): TieGroup[] {
  checkScores(scores, labels);
  const groups: TieGroup[] = [];
  for (const row of descending(scores)) {
    if (scores[row] !== groups.at(-1)?.score) groups.push({ score: scores[row], positives: 0, negatives: 0 });
    groups[groups.length - 1][labels[row] > 0 ? 'positives' : 'negatives']++;
  }
  return groups;
}

/** The chance that a positive outscores a negative, a tie counting `tieCredit`; null without both classes. */
export function auc(
  scores: ArrayLike<number>,
  labels: ArrayLike<number>,
  { tieCredit = 0.5 }: { tieCredit?: number } = {},
): number | null {
  let positives = 0;
  let negatives = 0;
  let wins = 0;
  for (const tie of tieGroups(scores, labels)) {
    wins += tie.negatives * (positives + tieCredit * tie.positives);
    positives += tie.positives;
    negatives += tie.negatives;
  }
  return positives === 0 || negatives === 0 ? null : wins / (positives * negatives);
}

/** The mean over positives of the precision at their score, not interpolated; null without positives. */
export function averagePrecision(scores: ArrayLike<number>, labels: ArrayLike<number>): number | null {
  let positives = 0;
  let rows = 0;
  let total = 0;
  for (const tie of tieGroups(scores, labels)) {
    positives += tie.positives;
    rows += tie.positives + tie.negatives;
    total += (tie.positives * positives) / rows;
  }
  return positives === 0 ? null : total / positives;
}

/** The threshold with the highest accuracy, midway between two scores. Rows above it count as positive. */
export function bestThreshold(scores: ArrayLike<number>, labels: ArrayLike<number>): number {
  const groups = tieGroups(scores, labels);
  let [threshold, best, gain] = [groups[0].score, 0, 0];
  for (const [i, { score, positives, negatives }] of groups.entries()) {
    gain += positives - negatives;
    if (gain >= best) [threshold, best] = [(score + (groups[i + 1]?.score ?? score - 2)) / 2, gain];
  }
  return threshold;
}
