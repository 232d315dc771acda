import type { Split } from './census.js';
import type { PairWeights } from './pair-weights.js';
import { gaps } from './pairs.js';
import type { Curve, Term } from './term.js';

/** For each positive, soft counts of the positives and of all rows that score as high, itself included. */
export function softCounts(
  scores: Term,
  split: Split,
  curve: Curve,
  weights: PairWeights,
): [positives: Term, all: Term] {
  const anchors = scores.pick(split.positives);
  const above = (others: Term, weight: number): Term =>
    gaps(anchors, others).map(curve).sum(others.length).times(weight);
  const positives = above(anchors, weights.positive).plus((weights.self - weights.positive) * curve(0, 0)[0]);
  const { negatives } = split;
  return [
    positives,
    negatives.length === 0 ? positives : positives.plus(above(scores.pick(negatives), weights.negative)),
  ];
}
