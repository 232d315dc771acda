import * as z from 'zod';
import { SteelyardError } from '../errors.js';
import { defineObjective, type ObjectiveDefinition } from './objective.js';

/**
 * A placeholder, which says how to read the rows and shape the model. The loss itself is in
 * ../training/own-loss.ts.
 */
export const own: ObjectiveDefinition = defineObjective({
  name: 'own',
  summary: 'Each party brings its loss in code: `loss` in `join`, and `validationLoss` in `serve`.',
  options: {
    labels: z.enum(['none', 'numbers', 'classes']).default('none').describe('What the `label` column holds.'),
    outputs: z.int().min(2).optional().describe('Outputs of a preset model, where the labels do not decide.'),
  },
  labels: 'none',
  nonNegative: false,
  create: ({ labels, outputs }) => ({
    needs: { labels, outputs },
    risk() {
      throw new SteelyardError(
        'The objective "own" runs only from code: give `serve` a "validationLoss", and `join` a "loss".',
      );
    },
  }),
});
