import { findRoot } from '../../math/roots.js';
import { softmax } from '../../math/softmax.js';
import type { Point } from '../objective.js';
import type { Solution } from './auxiliaries.js';
import { GLOBAL_SLOT } from './memory.js';
import { pairLosses } from './pairs.js';
import type { Scores } from './scores.js';
import { rowSlots } from './splits.js';
import type { ScalarFunction, Term } from './term.js';
import { type LogAverage, trackLog } from './trackers.js';

/** tau logMeanExp(L / tau) over all rows, tracked as `name`. */
export function entropicRisk(point: Point, name: string, losses: Term, tau: number | Term, average: LogAverage): Term {
  return trackLog(point, name, GLOBAL_SLOT, losses.over(tau).logMeanExp(), average).times(tau);
}

/** For each positive, logMeanExp(l / tau) over its pairs with the negatives, tracked as `name`. */
export function logMeanExpOfPairs(
  point: Point,
  name: string,
  pairLoss: ScalarFunction,
  { scores, temperature }: { scores: Scores; temperature: number },
  average: LogAverage,
): Term {
  const { positives, losses, width } = pairLosses(point, scores, pairLoss);
  const means = losses.times(1 / temperature).logMeanExp(width);
  return trackLog(point, name, rowSlots(point.batch, positives), means, average);
}

/**
 * For each run of losses, the tau in [min, max] that minimises tau (logMeanExp(L / tau) + radius): KL(p,
 * uniform) = radius.
 */
export function solveTemperatures(
  losses: Float64Array,
  width: number,
  radius: number,
  min: number,
  max: number,
): Solution {
  const p = new Float64Array(width);
  const values = Array.from({ length: losses.length / width }, (_, run) => {
    const own = losses.subarray(run * width, (run + 1) * width);
    const derivative = (tau: number): [number, number] => {
      const y = own.map((loss) => loss / tau);
      const logMean = softmax(y, 0, p) - Math.log(width);
      const mean = y.reduce((total, value, j) => total + p[j] * value, 0);
      const variance = y.reduce((total, value, j) => total + p[j] * (value - mean) ** 2, 0);
      return [radius - (mean - logMean), variance / tau];
    };
    if (derivative(min)[0] >= 0) return min;
    return derivative(max)[0] <= 0 ? max : findRoot(derivative, min, max);
  });
  return { values, atBound: values.map((tau) => tau === min || tau === max) };
}
