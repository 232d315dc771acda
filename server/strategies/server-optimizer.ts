import { addScaled } from '../../shared/math/vectors.js';
import { optimizers } from '../../shared/optimizers/index.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import { Stepper } from '../../shared/optimizers/stepper.js';
import type { PlainState } from '../../shared/plain-state.js';
import type { Task } from '../../shared/task/task.js';
import type { Strategy } from './strategy.js';

function constantGradient(gradient: Float32Array): Loss {
  return {
    evaluate: () => Promise.resolve({ value: Number.NaN, gradient }),
    hvp: () => Promise.reject(new Error('A server optimizer has no Hessian.')),
  };
}

/**
 * Hands the move that any strategy makes in a round to the task's `serverOptimizer`, as its gradient. With `fedavg`
 * that is "Adaptive Federated Optimization" (Reddi and others). Nothing jumps here, so all state is kept.
 */
export function withServerOptimizer(strategy: Strategy, task: Task, layers: readonly number[]): Strategy {
  const choice = task.serverOptimizer;
  if (choice === undefined) return strategy;
  // An epoch is the rounds in which a client expects one turn.
  const context = { layers, totalSteps: task.rounds, epochLength: Math.round(1 / (task.participation.fraction ?? 1)) };
  return {
    ...strategy,
    initialState: (size) => ({ ...strategy.initialState(size), serverOptimizer: {} }),
    async aggregate(step) {
      const { weights, state, round } = step;
      const before = weights.slice();
      await strategy.aggregate(step);
      const move = before.slice();
      addScaled(move, -1, weights);
      weights.set(before);
      const optimizer = new Stepper(optimizers.get(choice.name), choice, context, state.serverOptimizer as PlainState);
      optimizer.seek(round - 1);
      await optimizer.step(weights, constantGradient(move));
    },
  };
}
