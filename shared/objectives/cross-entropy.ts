import { defineObjective, type ObjectiveDefinition } from './objective.js';
import { rowLosses } from './parts/row-losses.js';

export const crossEntropy: ObjectiveDefinition = defineObjective({
  name: 'cross-entropy',
  summary: 'Mean cross-entropy of logits. One output unit means two classes.',
  options: {},
  labels: 'classes',
  nonNegative: true,
  create: () => ({ risk: (point) => rowLosses(point).mean() }),
});
