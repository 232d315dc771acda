import { positive } from '../components/fields.js';
import { clip } from '../math/scalars.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { withAuxiliaries } from './parts/auxiliaries.js';
import { entropicRisk, solveTemperatures } from './parts/entropic.js';
import { robustMetrics, rowLosses, rowLossNeeds, rowLossOptions } from './parts/row-losses.js';
import { averageOptions, logEma } from './parts/trackers.js';

const MAX_TEMPERATURE = 1e6;

/** min over tau of tau (logMeanExp(L / tau) + radius). Yang's book, section 6.2.1. */
export const klDroConstrained: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'kl-dro-constrained',
  summary: 'The worst mean loss under any reweighting of the rows within a KL radius.',
  options: {
    radius: positive(0.1, 'How far the reweighting may be from uniform.'),
    temperature: positive(1, 'The first temperature; it is then learned.'),
    minTemperature: positive(0.05, 'The least temperature.'),
    lr: positive(0.01, 'Step size of the temperature.'),
    ...rowLossOptions,
    ...averageOptions,
  },
  labels: 'classes',
  nonNegative: true,
  create: ({ radius, minTemperature, ...options }) => ({
    needs: rowLossNeeds(options.loss),
    usesPreviousWeights: 'after-absence',
    risk: (point) =>
      withAuxiliaries(point, rowLosses(point, options.loss), {
        name: 'temperature',
        initial: [Math.max(minTemperature, options.temperature)],
        risk: (losses, tau) => entropicRisk(point, 'logU', losses, tau, logEma(options)).plus(tau, radius),
        solve: (losses) => solveTemperatures(losses, losses.length, radius, minTemperature, MAX_TEMPERATURE),
        advance: ([tau], [derivative]) => [clip(tau - options.lr * derivative, minTemperature, MAX_TEMPERATURE)],
      }),
    computeMetrics: (point) => robustMetrics(point, options.loss),
  }),
});
