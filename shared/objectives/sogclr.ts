import { positive } from '../components/fields.js';
import { indices } from '../math/vectors.js';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { scaledSoftplus } from './parts/scalar-functions.js';
import { rowSlots } from './parts/splits.js';
import type { Term } from './parts/term.js';
import { type Averaging, averageOptions, logAddExp, logEma, withTrackedLog } from './parts/trackers.js';
import { contrastiveBase, contrastivePairs, viewOptions } from './parts/views.js';

/** Each view blends the row's stored mean with its own; the mean of the two is stored. */
function trackViews({ memory, batch, rows }: Point, m: Term, options: Averaging): Term {
  if (memory === undefined) return m;
  const slots = rowSlots(batch, [...indices(rows)]);
  const stored = memory.recall('logU', slots, options.maxAge);
  const { blend } = logEma(options);
  const logU = m.values.map((now, i) => (Number.isNaN(stored[i % rows]) ? now : blend(stored[i % rows], now)));
  memory.write(
    'logU',
    slots,
    stored.map((_, i) => logAddExp(logU[i], logU[i + rows]) - Math.LN2),
  );
  return withTrackedLog(m, logU);
}

/** The mean over views of tau log(epsilon + mean exp(sim / tau)) - sim with its twin. Yang's book, section 6.5.2. */
export const sogclr: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'sogclr',
  summary: 'Learns embeddings without labels, from small batches.',
  options: {
    temperature: positive(0.1, 'Lower focuses on the nearest other rows.'),
    epsilon: positive(1e-8, 'Added under the logarithm.'),
    ...averageOptions,
    ...viewOptions,
  },
  labels: 'none',
  nonNegative: false,
  create: (options) => ({
    ...contrastiveBase(options),
    risk(point) {
      const { twins, others, width } = contrastivePairs(point, 2 * point.rows, 0);
      const logU = trackViews(point, others.times(1 / options.temperature).logMeanExp(width), options);
      const floor = Math.log(options.epsilon);
      return logU.minus(floor).map(scaledSoftplus(1)).plus(floor).times(options.temperature).minus(twins).mean();
    },
  }),
});
