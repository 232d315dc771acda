import { type Choice, Registry } from '../components/registry.js';
import { sortByName } from '../data/names.js';
import type { LabelKind } from '../data/options.js';
import * as builtIn from './built-in.js';
import type { Objective, ObjectiveDefinition } from './objective.js';

export const objectives: Registry<ObjectiveDefinition> = new Registry('objective', sortByName(Object.values(builtIn)));

export function createObjective(choice: Choice | string): Objective {
  const options = objectives.parse(choice);
  return objectives.get(options.name).create(options);
}

export function labelKindOf(choice: Choice): LabelKind {
  return createObjective(choice).needs?.labels ?? objectives.get(choice.name).labels;
}
