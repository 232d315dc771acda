import { sortByName } from '../data/names.js';
import * as builtIn from './built-in.js';
import { createObjective, labelKindOf, objectives } from './registry.js';

objectives.setBuiltIn(sortByName(Object.values(builtIn)));

export { createObjective, labelKindOf, objectives };
