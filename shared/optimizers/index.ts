import type { Choice } from '../components/registry.js';
import { sortByName } from '../data/names.js';
import type { PlainState } from '../plain-state.js';
import * as builtIn from './built-in.js';
import type { Optimizer, OptimizerContext } from './optimizer.js';
import { optimizers } from './registry.js';
import { OptimizerRunner } from './runner.js';

optimizers.setBuiltIn(sortByName(Object.values(builtIn)));

export { optimizers };

/**
 * Starts an optimizer, or resumes one from a copy of its `state`.
 *
 * @example
 * const optimizer = createOptimizer({ name: 'aida', lr: 0.01 }, { layers: [4, 3] });
 * await optimizer.step(w, loss);
 */
export function createOptimizer(
  choice: Choice | string,
  context: OptimizerContext = {},
  state: PlainState = {},
): Optimizer {
  const options = optimizers.parse(choice);
  return new OptimizerRunner(optimizers.get(options.name), options, context, structuredClone(state));
}
