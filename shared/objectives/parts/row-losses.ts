import * as z from 'zod';
import { SteelyardError } from '../../errors.js';
import { sigmoid, softplus } from '../../math/scalars.js';
import { softmax } from '../../math/softmax.js';
import { classPredictions } from '../../metrics/classes.js';
import { tailMean, worstGroup } from '../../metrics/tails.js';
import type { ObjectiveMetrics, ObjectiveNeeds, Point } from '../objective.js';
import { Term } from './term.js';

export const ROW_LOSSES = ['logistic', 'cross-entropy', 'squared'] as const;
export type RowLoss = (typeof ROW_LOSSES)[number];

export const rowLossOptions = {
  loss: z.enum(ROW_LOSSES).default('logistic').describe('The loss of one row; logistic is cross-entropy.'),
};

export function rowLossNeeds(loss: RowLoss): ObjectiveNeeds {
  return loss === 'squared' ? { labels: 'numbers' } : {};
}

export function classOf({ batch, width }: Point, row: number): number {
  const label = batch.labels[row];
  const classes = Math.max(2, width);
  if (Number.isInteger(label) && label >= 0 && label < classes) return label;
  throw new SteelyardError(`Row ${row} has the label ${label}, but the model knows the classes 0 to ${classes - 1}.`);
}

/** The cross-entropy of one logit a row. */
export function binaryLosses(logits: Term, isPositive: (row: number) => boolean): Term {
  return logits.map((logit, row) => {
    const sign = isPositive(row) ? -1 : 1;
    const p = sigmoid(sign * logit);
    return [softplus(sign * logit), sign * p, p * sigmoid(-sign * logit)];
  });
}

/** Softmax cross-entropy as one fused term with explicit derivatives, because most runs spend their time here. */
function categoricalLosses(point: Point): Term {
  const { z: logits, rows, width } = point;
  const { labels } = point.batch;
  const p = new Float64Array(logits.length);
  const losses = new Float64Array(rows);
  for (let row = 0, at = 0; row < rows; row++, at += width)
    losses[row] = softmax(logits.values, at, p, at, width) - logits.values[at + classOf(point, row)];
  const expected = (values: Float64Array, at: number): number => {
    let total = 0;
    for (let k = at; k < at + width; k++) total += p[k] * values[k];
    return total;
  };
  return new Term(losses, [
    {
      input: logits,
      push(from, into) {
        for (let row = 0, at = 0; row < rows; row++, at += width) {
          into[row] += expected(from, at) - from[at + labels[row]];
        }
      },
      pull(from, into) {
        for (let row = 0, at = 0; row < rows; row++, at += width) {
          const [factor, own] = [from[row], at + (labels[row] | 0)];
          for (let k = at, end = at + width; k < end; k++) into[k] += factor * (k === own ? p[k] - 1 : p[k]);
        }
      },
      turn(from, into) {
        const tangents = logits.tangents as Float64Array;
        for (let row = 0, at = 0; row < rows; row++, at += width) {
          const centre = expected(tangents, at);
          for (let k = at; k < at + width; k++) into[k] += from[row] * p[k] * (tangents[k] - centre);
        }
      },
    },
  ]);
}

/** The loss of each row. */
export function rowLosses(point: Point, loss: RowLoss = 'logistic'): Term {
  const { z: outputs, width, batch } = point;
  if (loss !== 'squared') {
    return width === 1 ? binaryLosses(outputs, (row) => classOf(point, row) === 1) : categoricalLosses(point);
  }
  if (batch.labels.length !== outputs.length) {
    const counts = `${outputs.length}, not ${batch.labels.length}`;
    throw new SteelyardError(`A squared error needs a label for each output: ${counts}.`);
  }
  return outputs.minus(batch.labels).squared().mean(width);
}

/** Each row's loss less that of the reference model. */
export function excessLosses(point: Point, loss: RowLoss): Term {
  if (point.reference === undefined) throw new SteelyardError('This objective needs the weights of a reference model.');
  return rowLosses(point, loss).minus(rowLosses({ ...point, z: point.reference }, loss));
}

/** The metrics of robust objectives: the tail of the losses, the worst class and the worst group. */
export function robustMetrics(point: Point, loss: RowLoss, tailFraction = 0.2): ObjectiveMetrics {
  const { labels, groups } = point.batch;
  const losses = rowLosses(point, loss).values;
  const metrics: ObjectiveMetrics = { tailMean: tailMean(losses, tailFraction) };
  if (groups) metrics.worstGroupLoss = worstGroup(losses, groups);
  if (loss === 'squared') return metrics;
  const errors = classPredictions(point.z.values, point.width).predicted.map((k, row) => Number(k !== labels[row]));
  metrics.worstClassAccuracy = 1 - Number(worstGroup(errors, labels));
  if (groups) metrics.worstGroupAccuracy = 1 - Number(worstGroup(errors, groups));
  return metrics;
}
