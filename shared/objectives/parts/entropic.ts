import type { Point } from '../objective.js';
import { placeOfRows } from './census.js';
import { WHOLE } from './memory.js';
import { pairLosses } from './pairs.js';
import type { Scores } from './scores.js';
import type { Curve, Term } from './term.js';
import { type LogRule, trackLog } from './trackers.js';

/** tau lme(L / tau) over all rows, tracked as `name`. */
export function entropicRisk(point: Point, name: string, losses: Term, tau: number | Term, rule: LogRule): Term {
  return trackLog(point, name, WHOLE, losses.over(tau).logMeanExp(), rule).times(tau);
}

/** For each positive, lme(l / tau) over its pairs with the negatives, tracked as `name`. */
export function hardPairs(
  point: Point,
  name: string,
  curve: Curve,
  { scores, temperature }: { scores: Scores; temperature: number },
  rule: LogRule,
): Term {
  const { positives, losses, width } = pairLosses(point, scores, curve);
  const means = losses.times(1 / temperature).logMeanExp(width);
  return trackLog(point, name, placeOfRows(point.batch, positives), means, rule);
}
