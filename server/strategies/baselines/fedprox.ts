import { fedprox } from '../../../shared/task/strategies/rivals.js';
import { averageMoves } from '../fedavg.js';
import { defineStrategy, type StrategyDefinition } from '../strategy.js';

/** Li et al., Federated Optimization in Heterogeneous Networks. */
export const fedproxRule: StrategyDefinition = defineStrategy(fedprox, ({ mu }) => ({
  initialState: () => ({}),
  request: () => ({ parts: ['move'], proximal: mu }),
  aggregate: (step) => averageMoves(step, ({ rows }) => rows),
}));
