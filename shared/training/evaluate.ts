import type { Choice } from '../components/registry.js';
import { type Dataset, labelsPerRow } from '../data/dataset.js';
import type { BinaryLabel, Encoding } from '../data/encoding.js';
import type { Network } from '../engines/network.js';
import { Random } from '../math/random.js';
import { dot } from '../math/vectors.js';
import type { Threshold } from '../metrics/classes.js';
import { auc, averagePrecision, bestThreshold } from '../metrics/ranking.js';
import type { Objective, ObjectiveMetrics, Point } from '../objectives/objective.js';
import { createObjective, labelKindOf } from '../objectives/registry.js';
import { drawBatch } from '../objectives/sampling.js';
import { withoutPooling } from '../objectives/validation.js';
import { checkedRisk, pointAt } from './points.js';
import { logitsOf, predictClasses } from './predictions.js';

/** `loss` is the objective's value. A metric that is undefined on the data is null. */
export interface Metrics {
  loss: number;
  accuracy?: number;
  [metric: string]: number | null | undefined;
}

export interface EvaluationOptions {
  /** Gives `loss`, where the trained objective does not. */
  readonly validationObjective?: Choice;
  readonly reference?: Float32Array;
  /** Where a row has several labels. */
  readonly labels?: readonly BinaryLabel[];
  /** The logit above which a row is positive. Where the objective leaves it open, it is by default fitted to `data`. */
  readonly threshold?: Threshold;
}

/** An objective's value and its own metrics. `whole` holds the outputs of all rows. */
async function objectiveMetrics(
  network: Network,
  objective: Objective,
  w: Float32Array,
  data: Dataset,
  whole: Point,
): Promise<ObjectiveMetrics> {
  if (objective.decline?.(data) !== undefined) return { loss: Number.NaN };
  const { maxEvaluationRows = data.rows, augment, l2 = 0 } = objective;
  const { reference } = whole.batch;
  let point = whole;
  if (augment || data.rows > maxEvaluationRows) {
    const batch = drawBatch(objective, data, maxEvaluationRows, new Random('evaluation'));
    point = await pointAt(network, objective, { ...batch, seed: undefined, reference }, w);
  } else if (objective.needs?.reference && !whole.reference) point = await pointAt(network, objective, whole.batch, w);
  const loss = checkedRisk(objective.risk(point)).values[0] + (l2 && l2 * dot(w, w));
  return { loss, ...objective.computeMetrics?.(augment ? point : whole) };
}

export async function evaluate(
  network: Network,
  choice: Choice,
  w: Float32Array,
  data: Dataset,
  { validationObjective, reference, threshold, labels }: EvaluationOptions = {},
): Promise<Metrics> {
  const objective = createObjective(withoutPooling(choice));
  if (objective.needs?.manyClasses) return (await import('./many-classes.js')).manyClassMetrics(network, w, data);
  const { measure } = validationObjective ? createObjective(validationObjective) : objective;
  if (measure) return { loss: Number.NaN, ...(await measure(network, w, { ...data, reference })) };
  const whole = await pointAt(network, objective, { ...data, reference }, w);
  if (!whole.z.values.every(Number.isFinite)) return { loss: Number.NaN };
  const { loss, ...own } = {
    ...(await objectiveMetrics(network, objective, w, data, whole)),
    ...(validationObjective && (await objectiveMetrics(network, createObjective(validationObjective), w, data, whole))),
  };
  if (labelKindOf(choice) !== 'classes') return { loss: Number(loss), ...own };
  if (labels) {
    const { bestThresholds, labelMetrics } = await import('../metrics/labels.js');
    const fitted =
      threshold ?? (objective.needs?.threshold ? bestThresholds(whole.z.values, data.labels, whole.width) : []);
    const names = labels.map(({ name }) => name);
    return { loss: Number(loss), ...own, ...labelMetrics(whole.z.values, data.labels, names, [fitted].flat()) };
  }

  const scores = whole.width > 2 ? undefined : logitsOf(objective, whole);
  const decisionThreshold =
    threshold ?? (scores && objective.needs?.threshold ? bestThreshold(scores, data.labels) : undefined);
  const { predicted } = predictClasses(objective, whole, decisionThreshold);
  const accuracy = predicted.filter((index, row) => index === data.labels[row]).length / data.rows;
  const rankingMetrics = scores && {
    auc: auc(scores, data.labels),
    averagePrecision: averagePrecision(scores, data.labels),
  };
  return { loss: Number(loss), accuracy, ...rankingMetrics, ...own };
}

/** The logit threshold that gives the highest accuracy on `data`. */
export async function fitThreshold(
  network: Network,
  objective: Objective,
  w: Float32Array,
  data: Dataset,
): Promise<Threshold> {
  const point = await pointAt(network, objective, data, w);
  const hasSeveral = labelsPerRow(data) > 1;
  const scores = hasSeveral ? point.z.values : logitsOf(objective, point);
  if (!Array.from(scores).every(Number.isFinite)) return 0;
  if (!hasSeveral) return bestThreshold(scores, data.labels);
  return (await import('../metrics/labels.js')).bestThresholds(scores, data.labels, point.width);
}

/** A loss as users read it: in the units of a target that was standardized, and for one of several labels. */
export function reportedLoss(loss: number, { target, labels }: Encoding): number {
  return (loss * (target?.spread ?? 1) ** 2) / (labels?.length ?? 1);
}
