import { type EncodeDataOptions, encodeData, type RawData } from '../data/encode-data.js';
import type { Encoding } from '../data/encoding.js';
import type { Network } from '../engines/network.js';
import { sigmoid } from '../math/scalars.js';
import type { Threshold } from '../metrics/classes.js';
import type { Objective, Point } from '../objectives/objective.js';
import { pointAt } from './points.js';
import { predictClasses } from './predictions.js';

export interface Prediction {
  /** For a photo: its path within its folder, or its name. */
  readonly file?: string;
  /** For a node of a graph: its id. */
  readonly node?: string;
  /** A class name, a number or a completion; an embedding where the task has no label; of several labels, those that apply. */
  readonly prediction: string | number | readonly number[] | readonly string[];
  /** With two classes: from 0 to 1, rising with the positive one. */
  readonly score?: number;
  /** By class, or with several labels by label. Under `extreme-multiclass`, only those of `likeliest`. */
  readonly probabilities?: Readonly<Record<string, number>>;
  /** Under `extreme-multiclass`: the five likeliest classes, best first. */
  readonly likeliest?: readonly string[];
}

export interface PredictingModel {
  readonly network: Network;
  readonly encoding: Encoding;
  /** Needed only where a row's score depends on it. */
  readonly objective?: Objective;
  readonly weights: Float32Array;
  /** The logit above which a row is positive, where that is not 0. */
  readonly threshold?: Threshold;
}

function predictionsAt(point: Point, { encoding, objective, threshold }: PredictingModel): Prediction[] {
  const { classes, labels, target } = encoding;
  if (labels) {
    const thresholds = [threshold].flat();
    return Array.from({ length: point.rows }, (_, row) => {
      const logits = point.z.values.subarray(row * labels.length);
      return {
        prediction: labels.flatMap(({ name }, k) => (logits[k] > (thresholds[k] ?? 0) ? name : [])),
        probabilities: Object.fromEntries(labels.map(({ name }, k) => [name, sigmoid(logits[k])])),
      };
    });
  }
  if (classes === null) {
    const { z, rows, width } = point;
    const values = target ? z.values.map((value) => target.center + target.spread * value) : z.values;
    return Array.from({ length: rows }, (_, row) => ({
      prediction: width === 1 ? values[row] : [...values.subarray(row * width, (row + 1) * width)],
    }));
  }
  const { predicted, probabilities } = predictClasses(objective, point, threshold);
  return Array.from(predicted, (index, row) => ({
    prediction: classes[index],
    ...(classes.length === 2 && { score: probabilities[2 * row + 1] }),
    probabilities: Object.fromEntries(classes.map((name, k) => [name, probabilities[row * classes.length + k]])),
  }));
}

/** One prediction a row. `loadPredictor`, the command line and a client all predict through this. */
export async function predictRows(
  model: PredictingModel,
  raw: RawData,
  options: EncodeDataOptions,
): Promise<Prediction[]> {
  if (Array.isArray(raw) && raw.length === 0) return [];
  const { network, encoding, objective, weights } = model;
  const keepGroups = Boolean(objective?.logits);
  const data = await encodeData(raw, encoding, { ...options, labels: 'ignored', keepGroups });
  if (encoding.language) return (await import('../data/language/tokens.js')).completeRows(model, data.inputs);
  const predictions = objective?.needs?.manyClasses
    ? await (await import('./many-classes.js')).predictLikeliest(network, weights, data, encoding.classes ?? [])
    : predictionsAt(await pointAt(network, objective, data, weights), model);
  if (data.graph) return predictions.map((prediction, row) => ({ node: data.rowIds?.[row], ...prediction }));
  return data.files?.map((file, row) => ({ file, ...predictions[row] })) ?? predictions;
}
