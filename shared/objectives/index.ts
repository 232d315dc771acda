import type { Choice } from '../components/registry.js';
import { sortByName } from '../data/names.js';
import type { LabelKind } from '../data/options.js';
import * as builtIn from './built-in.js';
import { createObjective, objectives } from './registry.js';

objectives.setBuiltIn(sortByName(Object.values(builtIn)));

export { createObjective, objectives };

export function labelKindOf(choice: Choice): LabelKind {
  return createObjective(choice).needs?.labels ?? objectives.get(choice.name).labels;
}
