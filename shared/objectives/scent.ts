import * as z from 'zod';
import { positive, positiveFraction } from '../components/fields.js';
import { defineObjectiveWithL2, type Objective, type ObjectiveDefinition } from './objective.js';
import { entropicRisk, logMeanExpOfPairs } from './parts/entropic.js';
import { classRankingBase } from './parts/pairs.js';
import { partialAucMetrics } from './parts/partial-auc.js';
import { ROW_LOSSES, robustMetrics, rowLosses, rowLossNeeds } from './parts/row-losses.js';
import { stratifiedOptions } from './parts/samplers.js';
import { squaredHinge } from './parts/scalar-functions.js';
import { scoresOption } from './parts/scores.js';
import { averageOptions, scentAverage } from './parts/trackers.js';

/** Wei et al., "A Geometry-Aware Efficient Algorithm for Compositional Entropic Risk Minimization". */
export const scent: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'scent',
  summary: "A soft worst case of each positive's pairs, or of the rows' losses.",
  options: {
    loss: z
      .enum(['pairs', ...ROW_LOSSES])
      .default('pairs')
      .describe('pairs gives a partial AUC; a loss of one row gives the objective of kl-dro.'),
    temperature: positive(0.1, 'Lower is nearer the maximum.'),
    logDualStep: z
      .number()
      .default(-4)
      .describe('The tracked log mean nu moves at the rate sigmoid(logDualStep + nu).'),
    margin: positive(0.5, 'Margin of the pairs.'),
    maxFpr: positiveFraction(0.2, 'Bound of the reported partial AUC. Training does not read it.'),
    scores: scoresOption('raw'),
    maxAge: averageOptions.maxAge,
    ...stratifiedOptions,
  },
  taskDefaults: { scores: 'sigmoid', margin: 1, temperature: 0.5, logDualStep: -1 },
  labels: 'classes',
  nonNegative: true,
  create({ loss, ...options }): Objective {
    const { temperature, margin } = options;
    if (loss === 'pairs') {
      return {
        ...classRankingBase(options),
        risk: (point) =>
          logMeanExpOfPairs(point, 'nu', squaredHinge(margin), options, scentAverage(options))
            .mean()
            .times(temperature),
        computeMetrics: partialAucMetrics(options),
      };
    }
    return {
      needs: rowLossNeeds(loss),
      usesPreviousWeights: 'after-absence',
      risk: (point) => entropicRisk(point, 'nu', rowLosses(point, loss), temperature, scentAverage(options)),
      computeMetrics: (point) => robustMetrics(point, loss),
    };
  },
});
