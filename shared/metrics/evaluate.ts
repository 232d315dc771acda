import type { Dataset } from '../data/dataset.js';
import type { Network } from '../engines/network.js';
import { allFinite } from '../math/vectors.js';
import { classPredictions } from '../model/predictions.js';
import { createObjective, objectives } from '../objectives/index.js';
import type { Point } from '../objectives/objective.js';
import type { Choice } from '../task/registry.js';
import { auc, averagePrecision } from './ranking.js';

/** `loss` is the objective's value; a figure that is undefined on the data is null. */
export interface Figures {
  loss: number;
  accuracy?: number;
  [metric: string]: number | null | undefined;
}

export async function evaluate(network: Network, choice: Choice, w: Float32Array, data: Dataset): Promise<Figures> {
  const z = await network.outputs(w, { inputs: data.inputs });
  if (!allFinite(z)) return { loss: Number.NaN };
  const point: Point = { z, rows: data.rows, width: network.outputSize, batch: data };
  const loss = createObjective(choice).slope(point, new Float64Array(z.length), {}).value;
  if (objectives.get(choice.name).labels !== 'classes') return { loss };

  const { predicted } = classPredictions(z, point.width);
  const accuracy = predicted.filter((index, row) => index === data.labels[row]).length / data.rows;
  if (point.width > 2) return { loss, accuracy };
  const scores = point.width === 1 ? z : Float64Array.from(predicted, (_, row) => z[2 * row + 1] - z[2 * row]);
  return { loss, accuracy, auc: auc(scores, data.labels), averagePrecision: averagePrecision(scores, data.labels) };
}
