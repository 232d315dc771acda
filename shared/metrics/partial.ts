/** Parts of the area under the ROC curve. Each is null without both classes. */

import { checkFraction, checkScores, checkTopK } from './checks.js';
import { auc, tieGroups } from './ranking.js';

type Numbers = ArrayLike<number>;

/** Each class's scores, highest first. */
function byClass(scores: Numbers, labels: Numbers): [positives: number[], negatives: number[]] {
  checkScores(scores, labels);
  const sorted = (positive: boolean): number[] =>
    Array.from(scores)
      .filter((_, row) => labels[row] > 0 === positive)
      .sort((a, b) => b - a);
  return [sorted(true), sorted(false)];
}

interface Box {
  readonly maxFpr: number;
  readonly minTpr: number;
}

function checkBox({ maxFpr, minTpr }: Box): void {
  checkFraction('maxFpr', maxFpr);
  checkFraction('1 - minTpr', 1 - minTpr);
}

function wins(positives: number[], negatives: number[], tieCredit: number): number | null {
  return auc([...positives, ...negatives], [...positives.map(() => 1), ...negatives.map(() => 0)], { tieCredit });
}

/** The area under the curve where FPR <= maxFpr and TPR >= minTpr, as a share of that box. */
export function paucTwoWay(scores: Numbers, labels: Numbers, { maxFpr, minTpr }: Box): number | null {
  checkBox({ maxFpr, minTpr });
  const groups = tieGroups(scores, labels);
  const positives = groups.reduce((total, tie) => total + tie.positives, 0);
  const negatives = scores.length - positives;
  if (positives === 0 || negatives === 0) return null;
  let [fpr, height, area] = [0, -minTpr, 0];
  for (const tie of groups) {
    const [run, rise] = [tie.negatives / negatives, tie.positives / positives];
    const width = Math.min(run, maxFpr - fpr);
    const end = height + (rise * width) / run;
    if (width > 0 && end > 0) area += (width * (height >= 0 ? height + end : (end * end) / (end - height))) / 2;
    fpr += run;
    height += rise;
  }
  return area / (maxFpr * (1 - minTpr));
}

/** The area under the curve where FPR <= maxFpr, as a share of that strip. */
export function paucOneWay(scores: Numbers, labels: Numbers, { maxFpr }: { maxFpr: number }): number | null {
  return paucTwoWay(scores, labels, { maxFpr, minTpr: 0 });
}

/** `paucOneWay` rescaled so that chance gives 0.5, as scikit-learn reports it. */
export function paucMcClish(scores: Numbers, labels: Numbers, { maxFpr }: { maxFpr: number }): number | null {
  const area = paucOneWay(scores, labels, { maxFpr });
  return area === null ? null : 0.5 + (area - maxFpr / 2) / (2 - maxFpr);
}

/** The AUC of the lowest positives against the highest negatives. A constant model gets 0.5. */
export function paucTwoWayPairs(scores: Numbers, labels: Numbers, { maxFpr, minTpr }: Box): number | null {
  checkBox({ maxFpr, minTpr });
  const [positives, negatives] = byClass(scores, labels);
  const size = (list: number[], share: number): number => Math.max(1, Math.floor(list.length * share + 1e-9));
  return wins(positives.slice(-size(positives, 1 - minTpr)), negatives.slice(0, size(negatives, maxFpr)), 0.5);
}

interface Corner {
  readonly maxTpr: number;
  readonly maxFpr: number;
  readonly tieCredit?: number;
}

function corner(scores: Numbers, labels: Numbers, options: Corner): { won: number | null; share: number } {
  const { maxTpr, maxFpr, tieCredit = 0 } = options;
  checkFraction('maxTpr', maxTpr);
  checkFraction('maxFpr', maxFpr);
  const [positives, negatives] = byClass(scores, labels);
  const head = (list: number[], share: number): number[] =>
    list.slice(0, Math.max(1, Math.ceil(share * list.length - 1e-9)));
  const [high, hard] = [head(positives, maxTpr), head(negatives, maxFpr)];
  return {
    won: wins(high, hard, tieCredit),
    share: (high.length * hard.length) / (positives.length * negatives.length),
  };
}

/** The share of pairs won by the highest maxTpr of the positives against the highest maxFpr of the negatives. */
export function llpaucNormalized(scores: Numbers, labels: Numbers, options: Corner): number | null {
  return corner(scores, labels, options).won;
}

/** The lower-left partial AUC: the pairs of `llpaucNormalized` that are won, as a share of all pairs. */
export function llpauc(scores: Numbers, labels: Numbers, options: Corner): number | null {
  const { won, share } = corner(scores, labels, options);
  return won === null ? null : won * share;
}

/** The share of pairs won by the k highest positives against the k highest negatives. */
export function papAtK(
  scores: Numbers,
  labels: Numbers,
  { k, tieCredit = 0 }: { k: number; tieCredit?: number },
): number | null {
  checkTopK(k);
  const [positives, negatives] = byClass(scores, labels);
  return wins(positives.slice(0, k), negatives.slice(0, k), tieCredit);
}
