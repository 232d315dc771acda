import { type Choice, Registry } from '../components/registry.js';
import type { LabelKind } from '../data/options.js';
import { crossEntropy } from './cross-entropy.js';
import type { Objective, ObjectiveDefinition } from './objective.js';
import { squaredError } from './squared-error.js';

/**
 * Starts with the common objectives; importing index.js adds the other built-in ones. Client code imports this module,
 * so that a page downloads the others only if its task names one.
 */
export const objectives: Registry<ObjectiveDefinition> = new Registry('objective', [crossEntropy, squaredError]);

export function createObjective(choice: Choice | string): Objective {
  const options = objectives.parse(choice);
  return objectives.get(options.name).create(options);
}

export function labelKindOf(choice: Choice): LabelKind {
  return createObjective(choice).needs?.labels ?? objectives.get(choice.name).labels;
}
