import { defineObjective, type ObjectiveDefinition } from './objective.js';
import { rowLosses } from './parts/row-losses.js';

export const squaredError: ObjectiveDefinition = defineObjective({
  name: 'squared-error',
  summary: 'Mean of (z - y)^2, for regression.',
  options: {},
  labels: 'numbers',
  nonNegative: true,
  create: () => ({ risk: (point) => rowLosses(point, 'squared').mean() }),
});
