import { positive, positiveFraction } from '../components/fields.js';
import { defineRisk, type Objective, type ObjectiveDefinition } from './objective.js';
import { hardPairs } from './parts/entropic.js';
import { pairOptions, ranksClasses } from './parts/pairs.js';
import { partialArea } from './parts/partial-areas.js';
import { scorePoolOptions, withScorePool } from './parts/score-pool.js';
import { surrogateOf } from './parts/surrogates.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** The mean over positives of tau lme(l / tau) over negatives. SOPA-s in Yang's book, section 6.4.3. */
export const paucOneWay: ObjectiveDefinition = defineRisk({
  name: 'pauc-one-way',
  summary: 'The AUC at low false-positive rates, by a soft maximum over the negatives.',
  options: {
    temperature: positive(1, 'Lower focuses on harder negatives.'),
    maxFpr: positiveFraction(0.2, 'Bound of the reported partial AUC. Training does not read it.'),
    ...pairOptions,
    ...averageOptions,
    ...scorePoolOptions,
  },
  taskDefaults: { scores: 'sigmoid' },
  labels: 'classes',
  nonNegative: true,
  create(options) {
    const curve = surrogateOf(options);
    const local: Objective = {
      ...ranksClasses(options),
      risk: (point) => hardPairs(point, 'logU', curve, options, logEma(options)).mean().times(options.temperature),
      figures: partialArea(options),
    };
    return withScorePool(local, options, curve, options.temperature);
  },
});
