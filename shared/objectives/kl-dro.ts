import { positive } from '../components/fields.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { entropicRisk } from './parts/entropic.js';
import { robustMetrics, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** tau logMeanExp(L / tau). ABSGD in Yang's book, section 6.2.1. */
export const klDro: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'kl-dro',
  summary: "A soft maximum of the rows' losses, so that hard and rare rows count more.",
  options: { temperature: positive(1, 'Lower is nearer the maximum.'), ...rowLossOptions, ...averageOptions },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    needs: rowLossNeeds(options.loss),
    usesPreviousWeights: 'after-absence',
    risk: (point) => entropicRisk(point, 'logU', rowLosses(point, options.loss), options.temperature, logEma(options)),
    computeMetrics: (point) => robustMetrics(point, options.loss),
  }),
});
