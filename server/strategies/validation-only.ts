import { addScaled } from '../../shared/math/vectors.js';
import { validationOnly } from '../../shared/task/strategies/validation-only.js';
import { defineStrategy, type StrategyDefinition } from './strategy.js';

export const validationOnlyRule: StrategyDefinition = defineStrategy(validationOnly, ({ lr }, task) => ({
  needsNoClients: true,
  initialState: () => ({}),
  request: () => undefined,

  async update({ weights, validator }) {
    const gradient = new Float32Array(weights.length);
    for (let step = 0; step < task.localSteps; step++) {
      await validator.loss(step).evaluate(weights, gradient);
      addScaled(weights, -lr, gradient);
    }
  },
}));
