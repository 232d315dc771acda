import { type Choice, Registry } from '../task/registry.js';
import { crossEntropy } from './cross-entropy.js';
import type { Objective, ObjectiveDefinition } from './objective.js';
import { squaredError } from './squared-error.js';

export const objectives: Registry<ObjectiveDefinition> = new Registry('objective', [crossEntropy, squaredError]);

export function createObjective(choice: Choice | string): Objective {
  const options = objectives.parse(choice);
  return objectives.get(options.name).create(options);
}
