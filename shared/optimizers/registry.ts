import { Registry } from '../components/registry.js';
import type { OptimizerDefinition } from './optimizer.js';
import { sgd } from './sgd.js';

/**
 * Starts with the default optimizer; importing index.js adds the other built-in ones. Client code imports this module,
 * so that a page downloads the others only if its task names one.
 */
export const optimizers: Registry<OptimizerDefinition> = new Registry('optimizer', [sgd]);
