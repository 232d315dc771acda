import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { robustMetrics, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { smoothingNeeds, tailOptions, tailRisk } from './parts/tails.js';

/** min over nu of nu + mean h(L - nu) / tailFraction. Yang's book, section 2.2.1. */
export const cvar: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'cvar',
  summary: 'The mean loss of the worst share of the rows.',
  options: { ...tailOptions, ...rowLossOptions },
  labels: 'classes',
  nonNegative: false,
  create: (options) => ({
    needs: { ...rowLossNeeds(options.loss), ...smoothingNeeds(options) },
    risk: (point) => tailRisk(point, rowLosses(point, options.loss), options),
    computeMetrics: (point) => robustMetrics(point, options.loss, options.tailFraction),
  }),
});
