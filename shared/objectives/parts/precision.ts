import type { Point } from '../objective.js';
import type { Split } from './census.js';
import { listGaps, type Scores, scoresOf } from './pairs.js';
import type { Curve, Term } from './term.js';

/** For each positive, soft counts of the positives and of all rows that score as high, with the pairs' `weights`. */
export function softCounts(
  point: Point,
  split: Split,
  scores: Scores,
  curve: Curve,
  weights: Float64Array,
): [positives: Term, all: Term] {
  const width = split.rows.length;
  const losses = listGaps(scoresOf(point, scores), split).map(curve);
  const ofPositives = weights.map((weight, at) => (at % width < split.positives.length ? weight : 0));
  return [losses.times(ofPositives).sum(width), losses.times(weights).sum(width)];
}
