import type { Task } from '../../shared/task/task.js';
import { fedavgRule } from './fedavg.js';
import { firstOrderRule, primalDualRule } from './primal-dual.js';
import { primalDualPaperRule } from './primal-dual-paper.js';
import { agnosticRule } from './rivals/agnostic.js';
import { centeredClippingRule } from './rivals/centered-clipping.js';
import { fedproxRule } from './rivals/fedprox.js';
import { fltrustRule } from './rivals/fltrust.js';
import { multiKrumRule } from './rivals/multi-krum.js';
import { medianRule, trimmedMeanRule } from './rivals/order-statistics.js';
import { scaffoldRule } from './rivals/scaffold.js';
import { withServerOptimizer } from './server-optimizer.js';
import type { Strategy, StrategyDefinition } from './strategy.js';
import { validationOnlyRule } from './validation-only.js';

const RULES: readonly StrategyDefinition[] = [
  primalDualRule,
  primalDualPaperRule,
  firstOrderRule,
  fedavgRule,
  validationOnlyRule,
  fedproxRule,
  scaffoldRule,
  agnosticRule,
  medianRule,
  trimmedMeanRule,
  multiKrumRule,
  centeredClippingRule,
  fltrustRule,
];

export function createStrategy(task: Task, layers: readonly number[] = []): Strategy {
  const rule = RULES.find(({ name }) => name === task.strategy.name);
  if (rule === undefined) throw new Error(`The strategy ${task.strategy.name} has options but no rule.`);
  return withServerOptimizer(rule.create(task), task, layers);
}
