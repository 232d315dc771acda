import { positive, positiveFraction } from '../components/fields.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { entropicRisk, logMeanExpOfPairs } from './parts/entropic.js';
import { classRankingBase, pairOptions } from './parts/pairs.js';
import { minTprOption, partialAucMetrics } from './parts/partial-auc.js';
import { surrogateOf } from './parts/surrogates.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** A soft maximum over positives of pauc-one-way's terms. SOTA-s in Yang's book, section 6.4.3. */
export const paucTwoWayObjective: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'pauc-two-way',
  summary: 'The AUC at high recall and low false-positive rates, by soft maxima over both classes.',
  options: {
    temperature: positive(1, 'Lower focuses on harder negatives.'),
    outerTemperature: positive(1, 'Lower focuses on harder positives.'),
    outerGamma: positiveFraction(0.9, 'Weight of the new batch in the mean over positives.'),
    maxFpr: positiveFraction(0.5, 'Bound of the reported partial AUC. Training does not read it.'),
    minTpr: minTprOption('Bound of the reported partial AUC. Training does not read it.'),
    ...pairOptions,
    ...averageOptions,
  },
  taskDefaults: { scores: 'sigmoid' },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    ...classRankingBase(options),
    risk(point) {
      const terms = logMeanExpOfPairs(point, 'logU', surrogateOf(options), options, logEma(options)).times(
        options.temperature,
      );
      const outer = logEma({ ...options, gamma: options.outerGamma });
      return entropicRisk(point, 'logV', terms, options.outerTemperature, outer);
    },
    computeMetrics: partialAucMetrics(options),
  }),
});
