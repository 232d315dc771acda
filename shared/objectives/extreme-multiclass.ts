import * as z from 'zod';
import { clip } from '../math/scalars.js';
import { quoted } from '../text.js';
import { defineObjective, type ObjectiveDefinition, type Point } from './objective.js';
import { countLabels, sampleClassesPass } from './parts/class-sample.js';
import { classOf } from './parts/row-losses.js';
import { rowSlots } from './parts/splits.js';
import { averageOptions, scentAverage, trackLog } from './parts/trackers.js';

/** Each weight's update reads only that weight's own state, so a step may skip the others. */
const SPARSE_OPTIMIZERS: readonly string[] = ['sgd', 'momentum', 'nesterov', 'adagrad', 'adam', 'adamw'];

/** For each row and output, the log of the weight with which it enters the row's mean over all classes. */
function logWeights(point: Point, own: readonly number[]): Float64Array {
  const { rows, width, batch } = point;
  const { total = width, importance } = batch.classSample ?? {};
  const counts = countLabels(own);
  // The book takes the other rows' labels for a uniform sample.
  const inBatch = (k: number, less = 0): number => ((counts.get(k) ?? 0) - less) / (rows - 1);
  const others = Float64Array.from({ length: width }, (_, k) =>
    Math.log(importance ? importance[k] / total : inBatch(k)),
  );
  const weights = new Float64Array(rows * width);
  for (const [row, k] of own.entries()) {
    weights.set(others, row * width);
    weights[row * width + k] = Math.log(importance ? 1 / total : inBatch(k, 1));
  }
  return weights;
}

/** Cross-entropy is log K + log mean_k exp(z_k - z_y), and SCENT tracks each row's log mean. Yang's book, section 6.3. */
export const extremeMulticlass: ObjectiveDefinition = defineObjective({
  name: 'extreme-multiclass',
  summary: 'Cross-entropy over very many classes, of which a step computes only a sample.',
  options: {
    uniformClasses: z
      .int()
      .min(0)
      .max(65_536)
      .default(64)
      .describe("Random classes that join each batch's own. With 0 those stand for all, as in the book."),
    logDualStep: z
      .number()
      .optional()
      .describe('The tracked log mean nu moves at the rate sigmoid(logDualStep + nu). By default log(classes) + 2.'),
    classLrFactor: z
      .number()
      .positive()
      .optional()
      .describe("The last layer's step size over the optimizer's. By default a tenth of the classes, from 1 to 500."),
    maxAge: averageOptions.maxAge,
  },
  labels: 'classes',
  nonNegative: false,
  create: ({ uniformClasses, logDualStep, classLrFactor, maxAge }) => ({
    needs: { manyClasses: true, model: 'linear' },
    decline: ({ rows }) => (rows < 2 && uniformClasses === 0 ? 'one row has no other labels to compare' : undefined),
    checkTask({ batchSize, optimizer }) {
      if (batchSize < 2 && uniformClasses === 0) return 'needs a "batchSize" of at least 2, or "uniformClasses"';
      if (optimizer && (!SPARSE_OPTIMIZERS.includes(optimizer.name) || optimizer.initialAccumulator)) {
        const option = optimizer.initialAccumulator ? ' with "initialAccumulator"' : '';
        return `steps only the sampled classes, and the optimizer ${quoted(optimizer.name)}${option} cannot. Use ${SPARSE_OPTIMIZERS.join(', ')}`;
      }
      return undefined;
    },
    pass(network, batch) {
      // A class is in few batches, and has one row's share of each.
      const factor = classLrFactor ?? clip(network.outputSize / 10, 1, 500);
      return batch.seed === undefined ? undefined : sampleClassesPass(network, batch, uniformClasses, factor);
    },
    risk(point) {
      const { z: logits, width, batch } = point;
      const rows = Array.from(batch.labels.keys());
      const own = rows.map((row) => classOf(point, row));
      const logMeans = logits
        .plus(logWeights(point, own))
        .logMeanExp(width)
        .minus(logits.pick(own.map((k, row) => row * width + k)))
        .plus(Math.log(width));
      const logClasses = Math.log(batch.classSample?.total ?? width);
      // A mean that holds the row's own class is at least 1 / K, so by default the rate is at least 0.88.
      const average = scentAverage({ logDualStep: logDualStep ?? logClasses + 2, maxAge });
      return trackLog(point, 'nu', rowSlots(batch, rows), logMeans, average).mean().plus(logClasses);
    },
  }),
});
