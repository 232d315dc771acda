import { positive, positiveFraction } from '../components/fields.js';
import { defineObjectiveWithL2, type Objective, type ObjectiveDefinition } from './objective.js';
import { logMeanExpOfPairs } from './parts/entropic.js';
import { classRankingBase, pairOptions } from './parts/pairs.js';
import { partialAucMetrics } from './parts/partial-auc.js';
import { scorePoolOptions, withScorePool } from './parts/score-pool.js';
import { surrogateOf } from './parts/surrogates.js';
import { averageOptions, logEma } from './parts/trackers.js';

/** The mean over positives of tau logMeanExp(l / tau) over negatives. SOPA-s in Yang's book, section 6.4.3. */
export const paucOneWayObjective: ObjectiveDefinition = defineObjectiveWithL2({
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
    const pairLoss = surrogateOf(options);
    const local: Objective = {
      ...classRankingBase(options),
      risk: (point) =>
        logMeanExpOfPairs(point, 'logU', pairLoss, options, logEma(options)).mean().times(options.temperature),
      computeMetrics: partialAucMetrics(options),
    };
    return withScorePool(local, options, pairLoss, options.temperature);
  },
});
