import { type Component, Registry } from '../registry.js';
import { fedavg } from './fedavg.js';
import { primalDual } from './primal-dual.js';
import { primalDualPaper } from './primal-dual-paper.js';
import { RIVALS } from './rivals.js';
import { validationOnly } from './validation-only.js';

/** The strategies' names and options. Their rules are in server/strategies. */
export const strategies: Registry<Component> = new Registry<Component>('strategy', [
  primalDual,
  primalDualPaper,
  fedavg,
  validationOnly,
  ...RIVALS,
]);
