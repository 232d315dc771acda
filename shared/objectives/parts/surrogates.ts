import * as z from 'zod';
import { positive } from '../../components/fields.js';
import type { OptionsOf } from '../../components/registry.js';
import type { ObjectiveNeeds } from '../objective.js';
import { logistic, scaledSoftplus, squaredHinge } from './scalar-functions.js';
import { scoresOption } from './scores.js';
import type { ScalarFunction } from './term.js';

export const MONOTONE_SURROGATES = ['squared-hinge', 'hinge', 'logistic', 'sigmoid'] as const;

export const surrogateOptions = {
  surrogate: z.enum(MONOTONE_SURROGATES).default('squared-hinge').describe('The loss of one pair.'),
  margin: positive(1, 'Margin of the hinges.'),
  scale: positive(1, 'Steepness of the logistic and sigmoid surrogates.'),
  scores: scoresOption('raw'),
};

export type Surrogate = Omit<OptionsOf<typeof surrogateOptions>, 'surrogate' | 'scores'> & {
  surrogate: (typeof MONOTONE_SURROGATES)[number] | 'square';
};

/** The loss of a pair, as a function of how far the other row outscores the anchor. */
export function surrogateOf({ surrogate, margin, scale }: Surrogate): ScalarFunction {
  if (surrogate === 'logistic') return scaledSoftplus(scale, 1);
  if (surrogate === 'sigmoid') return logistic(scale);
  if (surrogate === 'square') return (t) => [(margin + t) ** 2, 2 * (margin + t), 2];
  return surrogate === 'hinge' ? (t) => (margin + t > 0 ? [margin + t, 1, 0] : [0, 0, 0]) : squaredHinge(margin);
}

export function surrogateNeeds({ surrogate }: { surrogate?: string }): ObjectiveNeeds {
  return surrogate === 'hinge' ? { smoothAlternative: 'the surrogate "squared-hinge"' } : {};
}
