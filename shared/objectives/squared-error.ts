import { SteelyardError } from '../errors.js';
import { defineObjective, type Evaluation, type ObjectiveDefinition, type Outputs, type Point } from './objective.js';

function slope({ z, batch }: Point, dz: Outputs): Evaluation {
  if (batch.labels.length !== z.length) {
    throw new SteelyardError(`squared-error needs a label for each output: ${z.length}, not ${batch.labels.length}.`);
  }
  let total = 0;
  for (let i = 0; i < z.length; i++) {
    const residual = z[i] - batch.labels[i];
    total += residual * residual;
    dz[i] = (2 * residual) / z.length;
  }
  return { value: total / z.length };
}

export const squaredError: ObjectiveDefinition = defineObjective({
  name: 'squared-error',
  summary: 'Mean of (z - y)^2, for regression.',
  options: {},
  labels: 'numbers',
  create: () => ({
    slope,
    curvature(point, rz, dz, rdz) {
      slope(point, dz);
      for (let i = 0; i < rz.length; i++) rdz[i] = (2 * rz[i]) / rz.length;
    },
  }),
});
