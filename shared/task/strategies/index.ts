import { type Component, Registry } from '../../components/registry.js';
import { sortByName } from '../../data/names.js';
import * as builtIn from './built-in.js';

interface StrategyComponent extends Component {
  /** It learns client weights from curvature, which not every objective can give. */
  readonly learnsWeights?: boolean;
}

/** The strategies' names and options. Their rules are in server/strategies. */
export const strategies: Registry<StrategyComponent> = new Registry<StrategyComponent>(
  'strategy',
  sortByName(Object.values(builtIn)),
);
