import * as z from 'zod';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { classRankingBase, pairLosses, pairOptions } from './parts/pairs.js';
import { scorePoolOptions, withScorePool } from './parts/score-pool.js';
import { MONOTONE_SURROGATES, surrogateOf } from './parts/surrogates.js';

/** The mean loss of all pairs of a positive and a negative. Yang's book, section 6.4.1. */
export const aucObjective: ObjectiveDefinition = defineObjectiveWithL2({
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
    const pairLoss = surrogateOf(options);
    return withScorePool(
      { ...classRankingBase(options), risk: (point) => pairLosses(point, options.scores, pairLoss).losses.mean() },
      options,
      pairLoss,
    );
  },
});
