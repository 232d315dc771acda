import { positive, positiveFraction } from '../components/fields.js';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { classRankingBase, pairLosses, pairOptions } from './parts/pairs.js';
import { partialAucMetrics } from './parts/partial-auc.js';
import { hinge } from './parts/scalar-functions.js';
import type { Scores } from './parts/scores.js';
import { rowSlots } from './parts/splits.js';
import { type Surrogate, surrogateOf } from './parts/surrogates.js';
import { tailMeans } from './parts/tails.js';
import type { Term } from './parts/term.js';

/**
 * For each positive, the mean loss of its hardest pairs: exact, or by a threshold that follows the gradient of
 * their mean.
 */
export function pairTails(
  point: Point,
  options: Surrogate & { scores: Scores; maxFpr: number; thresholdLr: number },
): { tails: Term; positives: readonly number[] } {
  const { maxFpr, thresholdLr } = options;
  const { positives, losses, width } = pairLosses(point, options.scores, surrogateOf(options));
  const nu = point.memory?.variable('nu', rowSlots(point.batch, positives), 0, (old, gradient) =>
    old.map((value, i) => value - thresholdLr * gradient[i] * old.length),
  );
  const excess = nu && losses.minus(nu).map(hinge(0, 1 / maxFpr));
  return { positives, tails: excess ? excess.mean(width).plus(nu) : tailMeans(losses, maxFpr, width) };
}

/** SOPA in Yang's book, section 6.4.3. */
export const paucOneWayCvar: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'pauc-one-way-cvar',
  summary: 'The AUC up to an exact false-positive rate.',
  options: {
    maxFpr: positiveFraction(0.2, 'The highest false-positive rate that matters.'),
    thresholdLr: positive(0.1, "Step size of each positive's threshold."),
    ...pairOptions,
  },
  taskDefaults: { scores: 'sigmoid' },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    ...classRankingBase(options, { smoothAlternative: 'the objective "pauc-one-way"' }),
    risk: (point) => pairTails(point, options).tails.mean(),
    computeMetrics: partialAucMetrics(options),
  }),
});
