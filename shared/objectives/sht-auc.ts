import { count } from '../components/fields.js';
import { addScaled } from '../math/vectors.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { missingClass, requireBothClasses } from './parts/pairs.js';
import { scoresOf } from './parts/scores.js';
import { datasetClasses, memoizeByDataset, sourceClasses } from './parts/splits.js';
import { Term } from './parts/term.js';

/** The mean input of the negatives, then of the positives. A linear model's score of it is the class's mean score. */
const classMeans = memoizeByDataset((data): Float32Array => {
  const size = data.inputs.length / data.rows;
  const { negatives, positives } = datasetClasses(data);
  const means = new Float64Array(2 * size);
  for (const [k, rows] of [negatives, positives].entries()) {
    const own = means.subarray(k * size, (k + 1) * size);
    for (const row of rows) addScaled(own, 1 / rows.length, data.inputs.subarray(row * size, (row + 1) * size));
  }
  return new Float32Array(means);
});

/**
 * Yang et al., "Stochastic Hard Thresholding Algorithms for AUC Maximization": the mean of (1 - s_i + s_j)^2,
 * row by row.
 */
export const shtAuc: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'sht-auc',
  summary: 'Chooses a few features that rank a rare class well, for a linear model.',
  options: { sparsity: count(20, 'Weights that stay non-zero.') },
  labels: 'classes',
  nonNegative: true,
  create: ({ sparsity }) => ({
    needs: { twoClasses: true, threshold: true, model: 'linear' },
    sparsity,
    checkTask: ({ model }) =>
      model.name === 'linear' ? undefined : 'chooses features, so it needs the model "linear"',
    decline: (data) => missingClass(datasetClasses(data)),
    extraInputs: ({ source }) => source && classMeans(source),
    risk(point) {
      const { rows, batch } = point;
      const s = scoresOf(point);
      const whole = batch.source ? sourceClasses(batch) : requireBothClasses(point);
      const kinds = [whole.negatives, whole.positives];
      const means = batch.source ? s.pick([rows, rows + 1]) : Term.concat(kinds.map((own) => s.pick(own).mean()));
      const classes = Array.from(batch.labels, (label) => Number(label > 0));
      const spread = s
        .pick([...classes.keys()])
        .minus(means.pick(classes))
        .squared();
      const weights = classes.map((k) => whole.rows.length / kinds[k].length);
      return means.times([1, -1]).sum().plus(1).squared().plus(spread.times(weights).mean());
    },
  }),
});
