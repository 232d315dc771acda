import { addScaled, blend } from '../../shared/math/vectors.js';
import { createOptimizer } from '../../shared/optimizers/index.js';
import { validationOnly } from '../../shared/task/strategies/validation-only.js';
import { type AggregationStep, defineStrategy, type StrategyDefinition } from './strategy.js';

/** The move that a client holding the validation rows would send after `steps` SGD steps. */
export async function validationMove(
  { weights, validator }: AggregationStep<unknown>,
  steps: number,
  lr: number,
): Promise<Float32Array> {
  const optimizer = createOptimizer({ name: 'sgd', lr });
  const reached = weights.slice();
  for (let step = 0; step < steps; step++) await optimizer.step(reached, validator.loss(step));
  blend(reached, -1, 1, weights);
  return reached;
}

export const validationOnlyRule: StrategyDefinition = defineStrategy(validationOnly, ({ lr }, task) => ({
  needsNoClients: true,
  initialState: () => ({}),
  request: () => undefined,
  aggregate: async (step) => addScaled(step.weights, -1, await validationMove(step, task.localSteps, lr)),
}));
