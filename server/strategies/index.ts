import type { Task } from '../../shared/task/task.js';
import { fedavgRule } from './fedavg.js';
import { primalDualRule } from './primal-dual.js';
import { primalDualPaperRule } from './primal-dual-paper.js';
import { withServerOptimizer } from './server-optimizer.js';
import type { Strategy, StrategyDefinition } from './strategy.js';
import { validationOnlyRule } from './validation-only.js';

const RULES: readonly StrategyDefinition[] = [primalDualRule, primalDualPaperRule, fedavgRule, validationOnlyRule];

export function createStrategy(task: Task, layers: readonly number[] = []): Strategy {
  const rule = RULES.find(({ name }) => name === task.strategy.name);
  if (rule === undefined) throw new Error(`The strategy ${task.strategy.name} has options but no rule.`);
  return withServerOptimizer(rule.create(task), task, layers);
}
