import { positive, positiveFraction } from '../components/fields.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { entropicRisk, hardPairs } from './parts/entropic.js';
import { pairOptions, ranksClasses } from './parts/pairs.js';
import { minTprOption, partialArea } from './parts/partial-areas.js';
import { surrogateOf } from './parts/surrogates.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** A soft maximum over positives of pauc-one-way's terms. SOTA-s in Yang's book, section 6.4.3. */
export const paucTwoWay: ObjectiveDefinition = defineRisk({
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
    ...ranksClasses(options),
    risk(point) {
      const terms = hardPairs(point, 'logU', surrogateOf(options), options, logEma(options)).times(options.temperature);
      const outer = logEma({ ...options, gamma: options.outerGamma });
      return entropicRisk(point, 'logV', terms, options.outerTemperature, outer);
    },
    figures: partialArea(options),
  }),
});
