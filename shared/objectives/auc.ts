import * as z from 'zod';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { pairLosses, pairOptions, ranksClasses } from './parts/pairs.js';
import { scorePoolOptions, withScorePool } from './parts/score-pool.js';
import { MONOTONE_SURROGATES, surrogateOf } from './parts/surrogates.js';

/** The mean loss of all pairs of a positive and a negative. Yang's book, section 6.4.1. */
export const auc: ObjectiveDefinition = defineRisk({
  name: 'auc',
  summary: 'Ranks positives above negatives.',
  options: {
    ...pairOptions,
    surrogate: z
      .enum([...MONOTONE_SURROGATES, 'square'])
      .default('logistic')
      .describe('The loss of one pair.'),
    ...scorePoolOptions,
  },
  labels: 'classes',
  nonNegative: true,
  create(options) {
    const curve = surrogateOf(options);
    return withScorePool(
      { ...ranksClasses(options), risk: (point) => pairLosses(point, options.scores, curve).losses.mean() },
      options,
      curve,
    );
  },
});
