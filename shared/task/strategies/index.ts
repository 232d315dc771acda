import { type Component, Registry } from '../registry.js';
import { fedavg } from './fedavg.js';
import { firstOrder, primalDual } from './primal-dual.js';
import { primalDualPaper } from './primal-dual-paper.js';
import { RIVALS } from './rivals.js';
import { validationOnly } from './validation-only.js';

interface StrategyComponent extends Component {
  /** It learns client weights from curvature, which not every objective can give. */
  readonly learnsWeights?: boolean;
}

/** The strategies' names and options. Their rules are in server/strategies. */
export const strategies: Registry<StrategyComponent> = new Registry<StrategyComponent>('strategy', [
  { ...primalDual, learnsWeights: true },
  { ...primalDualPaper, learnsWeights: true },
  firstOrder,
  fedavg,
  validationOnly,
  ...RIVALS,
]);
