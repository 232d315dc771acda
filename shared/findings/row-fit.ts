import type { Dataset } from '../data/dataset.js';
import type { Network } from '../engines/network.js';
import { mean } from '../math/vectors.js';
import type { Threshold } from '../metrics/classes.js';
import type { Point } from '../objectives/objective.js';
import { createObjective, labelKindOf } from '../objectives/registry.js';
import type { Briefing } from '../round/work.js';
import { pointAt } from '../training/points.js';
import { logitsOf } from '../training/predictions.js';
import type { Estimate, Moments } from './evidence.js';

/** A row's cross-entropy counts up to this, so that a few hopeless rows do not decide a mean. */
const MAX_LOSS = 10;

/** A model on a device or on the coordinator. */
export interface Inspected {
  readonly network: Network;
  readonly briefing: Briefing;
  readonly weights: Float32Array;
  readonly threshold?: Threshold;
}

export interface RowFit {
  /** Class indices or numbers. */
  readonly predictions: Float64Array;
  /** Cross-entropy or absolute error, whatever objective trained the model. */
  readonly losses: Float64Array;
  /** Present with two classes. */
  readonly logits?: Float64Array;
}

/** Whether each row has one label that the model predicts: not so for rankings, bags, embeddings or several labels. */
export function predictsLabels({ task, encoding }: Briefing, network: Network, data: Dataset): boolean {
  const { needs, logits } = createObjective(task.objective);
  if (data.rows === 0 || data.labels.length !== data.rows || logits || needs?.groups === 'query') return false;
  const kind = labelKindOf(task.objective);
  return kind === 'classes' ? encoding.classes !== null : kind === 'numbers' && network.outputSize === 1;
}

/** The objective has a say only in how the network runs on a graph. */
function outputsAt({ network, weights, briefing }: Inspected, data: Dataset): Promise<Point> {
  return pointAt(network, data.graph && createObjective(briefing.task.objective), data, weights);
}

/** With two classes, each row's logit of the second. */
export async function rowLogits(model: Inspected, data: Dataset): Promise<Float64Array> {
  return Float64Array.from(logitsOf(undefined, await outputsAt(model, data)));
}

export async function fitRows(model: Inspected, data: Dataset): Promise<RowFit> {
  const { network, briefing, weights } = model;
  const threshold = Number(model.threshold ?? 0);
  const { rows, inputs, labels } = data;
  const [predictions, losses] = [new Float64Array(rows), new Float64Array(rows)];
  const width = network.outputSize;
  if (briefing.encoding.classes === null) {
    predictions.set(await network.outputs(weights, { inputs }));
    return { predictions, losses: predictions.map((prediction, row) => Math.abs(labels[row] - prediction)) };
  }
  if (width <= 2) {
    // A ranking objective leaves the level of its logits open.
    const level = createObjective(briefing.task.objective).needs?.threshold ? threshold : 0;
    const logits = await rowLogits(model, data);
    for (const [row, logit] of logits.entries()) {
      predictions[row] = Number(logit > threshold);
      losses[row] = Math.min(MAX_LOSS, Math.log1p(Math.exp(labels[row] ? level - logit : logit - level)));
    }
    return { predictions, losses, logits };
  }
  if (createObjective(briefing.task.objective).needs?.manyClasses) {
    const ranked = await (await import('../training/many-classes.js')).rankClasses(network, weights, data);
    predictions.set(ranked.map(({ classes }) => classes[0]));
    losses.set(ranked.map(({ loss }) => loss));
    return { predictions, losses };
  }
  const z = (await outputsAt(model, data)).z.values;
  for (let row = 0; row < rows; row++) {
    const first = row * width;
    let best = first;
    for (let i = first; i < first + width; i++) if (z[i] > z[best]) best = i;
    let total = 0;
    for (let i = first; i < first + width; i++) total += Math.exp(z[i] - z[best]);
    predictions[row] = best - first;
    losses[row] = Math.min(MAX_LOSS, Math.log(total) + z[best] - z[first + labels[row]]);
  }
  return { predictions, losses };
}

export function momentsOf(values: ArrayLike<number>): Moments {
  const centre = mean(values);
  let squares = 0;
  for (let i = 0; i < values.length; i++) squares += (values[i] - centre) * (values[i] - centre);
  return [centre, Math.sqrt(squares / Math.max(1, values.length - 1))];
}

export function estimateOf(values: ArrayLike<number>): Estimate {
  const moments = momentsOf(values);
  return [moments[0], moments[1] / Math.sqrt(values.length)];
}
