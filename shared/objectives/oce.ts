import { positive } from '../components/fields.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { robustMetrics, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { certaintyEquivalent, thresholdOptions } from './parts/tails.js';
import type { ScalarFunction } from './parts/term.js';

/** tau c(t / tau), with c(t) = [1 + t/2]+^2 - 1 */
function chiSquare(tau: number): ScalarFunction {
  return (t) => {
    const weight = Math.max(0, 1 + t / (2 * tau));
    return [tau * (weight * weight - 1), weight, weight > 0 ? 1 / (2 * tau) : 0];
  };
}

/** min over nu of nu + tau mean c((L - nu) / tau). Yang's book, section 2.2.2. */
export const oce: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'oce',
  summary: "The chi-square certainty equivalent of the rows' losses: a row's weight grows in line with its loss.",
  options: { temperature: positive(1, 'Lower gives high losses more weight.'), ...thresholdOptions, ...rowLossOptions },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    needs: rowLossNeeds(options.loss),
    risk: (point) =>
      certaintyEquivalent(point, rowLosses(point, options.loss), chiSquare(options.temperature), 1, options),
    computeMetrics: (point) => robustMetrics(point, options.loss),
  }),
});
