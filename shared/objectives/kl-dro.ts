import { positive } from '../components/fields.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { entropicRisk } from './parts/entropic.js';
import { robustFigures, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** tau lme(L / tau). ABSGD in Yang's book, section 6.2.1. */
export const klDro: ObjectiveDefinition = defineRisk({
  name: 'kl-dro',
  summary: "A soft maximum of the rows' losses, so that hard and rare rows count more.",
  options: { temperature: positive(1, 'Lower is nearer the maximum.'), ...rowLossOptions, ...averageOptions },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    needs: rowLossNeeds(options.loss),
    looksBack: 'after-absence',
    risk: (point) => entropicRisk(point, 'logU', rowLosses(point, options.loss), options.temperature, logEma(options)),
    figures: (point) => robustFigures(point, options.loss),
  }),
});
