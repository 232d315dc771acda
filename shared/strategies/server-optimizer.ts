import type { Choice } from '../components/registry.js';
import { addScaled } from '../math/vectors.js';
import { optimizers } from '../optimizers/index.js';
import type { Loss } from '../optimizers/loss.js';
import { OptimizerRunner } from '../optimizers/runner.js';
import type { PlainState } from '../plain-state.js';
import type { ServerStrategy } from './strategy.js';

export interface ServerOptimizerTask {
  readonly serverOptimizer?: Choice;
  readonly rounds: number;
  readonly participation: { readonly fraction?: number };
}

function constantGradient(gradient: Float32Array): Loss {
  return {
    evaluate: () => Promise.resolve({ value: Number.NaN, gradient }),
    hvp: () => Promise.reject(new Error('A server optimizer has no Hessian.')),
  };
}

/**
 * Hands the move that any strategy makes in a round to the task's `serverOptimizer`, as its gradient. With `fedavg`
 * that is "Adaptive Federated Optimization" (Reddi and others). Its weights change by its own steps alone, so it keeps all its state.
 */
export function withServerOptimizer(
  strategy: ServerStrategy,
  task: ServerOptimizerTask,
  layers: readonly number[],
): ServerStrategy {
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
      const optimizer = new OptimizerRunner(
        optimizers.get(choice.name),
        choice,
        context,
        state.serverOptimizer as PlainState,
      );
      optimizer.seek(round - 1);
      await optimizer.step(weights, constantGradient(move));
    },
  };
}
