import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { robustFigures, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { smoothingNeeds, tailOptions, tailRisk } from './parts/tails.js';

/** min over nu of nu + mean h(L - nu) / tailFraction. Yang's book, section 2.2.1. */
export const cvar: ObjectiveDefinition = defineRisk({
  name: 'cvar',
  summary: 'The mean loss of the worst share of the rows.',
  options: { ...tailOptions, ...rowLossOptions },
  labels: 'classes',
  nonNegative: false,
  create: (options) => ({
    needs: { ...rowLossNeeds(options.loss), ...smoothingNeeds(options) },
    risk: (point) => tailRisk(point, rowLosses(point, options.loss), options),
    figures: (point) => robustFigures(point, options.loss, options.tailFraction),
  }),
});
