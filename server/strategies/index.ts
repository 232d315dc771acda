import type { Task } from '../../shared/task/task.js';
import * as builtIn from './built-in.js';
import { withServerOptimizer } from './server-optimizer.js';
import type { Strategy, StrategyDefinition } from './strategy.js';

const RULES: readonly StrategyDefinition[] = Object.values(builtIn);

export function createStrategy(task: Task, layers: readonly number[] = []): Strategy {
  const rule = RULES.find(({ name }) => name === task.strategy.name);
  if (rule === undefined) throw new Error(`The strategy ${task.strategy.name} has options but no rule.`);
  return withServerOptimizer(rule.create(task), task, layers);
}
