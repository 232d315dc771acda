import type { PlainState } from '../plain-state.js';
import { type Choice, Registry } from '../task/registry.js';
import type { Optimizer, OptimizerContext, OptimizerDefinition } from './optimizer.js';
import { sgd } from './sgd.js';

export const optimizers: Registry<OptimizerDefinition> = new Registry('optimizer', [sgd]);

/**
 * @example
 * const optimizer = createOptimizer({ name: 'sgd', lr: 0.01 });
 * await optimizer.step(w, loss);
 */
export function createOptimizer(
  choice: Choice | string,
  context: OptimizerContext = {},
  state: PlainState = {},
): Optimizer {
  const options = optimizers.parse(choice);
  return optimizers.get(options.name).create(options, context, state);
}
