import * as z from 'zod';
import { positive, positiveFraction } from '../components/fields.js';
import { defineRisk, type Objective, type ObjectiveDefinition } from './objective.js';
import { squaredHinge } from './parts/curves.js';
import { entropicRisk, hardPairs } from './parts/entropic.js';
import { ranksClasses } from './parts/pairs.js';
import { partialArea } from './parts/partial-areas.js';
import { ROW_LOSSES, robustFigures, rowLosses, rowLossNeeds } from './parts/row-losses.js';
import { dualOptions } from './parts/samplers.js';
import { scoresOption } from './parts/scores.js';
import { averageOptions, scentRule } from './parts/trackers.js';

/** Wei et al., "A Geometry-Aware Efficient Algorithm for Compositional Entropic Risk Minimization". */
export const scent: ObjectiveDefinition = defineRisk({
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
    ...dualOptions,
  },
  taskDefaults: { scores: 'sigmoid', margin: 1, temperature: 0.5, logDualStep: -1 },
  labels: 'classes',
  nonNegative: true,
  create({ loss, ...options }): Objective {
    const { temperature, margin } = options;
    if (loss === 'pairs') {
      return {
        ...ranksClasses(options),
        risk: (point) =>
          hardPairs(point, 'nu', squaredHinge(margin), options, scentRule(options)).mean().times(temperature),
        figures: partialArea(options),
      };
    }
    return {
      needs: rowLossNeeds(loss),
      looksBack: 'after-absence',
      risk: (point) => entropicRisk(point, 'nu', rowLosses(point, loss), temperature, scentRule(options)),
      figures: (point) => robustFigures(point, loss),
    };
  },
});
