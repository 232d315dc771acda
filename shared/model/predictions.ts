import type { Encoding } from '../data/encoding.js';
import { sigmoid } from '../math/scalars.js';
import { softmax } from '../math/softmax.js';
import type { Objective, Point } from '../objectives/objective.js';
import { scoresOf } from '../objectives/parts/scores.js';

export interface ClassPredictions {
  /** The index of each row's likeliest class. */
  readonly predicted: Int32Array;
  /** Row after row, one number for each class. */
  readonly probabilities: Float64Array;
}

/** Reads logits as classes. One output unit means two classes. */
export function classPredictions(z: ArrayLike<number>, width: number): ClassPredictions {
  const classes = Math.max(2, width);
  const predicted = new Int32Array(z.length / width);
  const probabilities = new Float64Array(predicted.length * classes);
  for (let row = 0; row < predicted.length; row++) {
    const p = probabilities.subarray(row * classes, (row + 1) * classes);
    if (width === 1) p.set([sigmoid(-z[row]), sigmoid(z[row])]);
    else softmax(z, row * width, p);
    for (let k = 1; k < classes; k++) if (p[k] > p[predicted[row]]) predicted[row] = k;
  }
  return { predicted, probabilities };
}

/** With two classes, each row's logit of the positive one. */
export function logitsOf(objective: Objective | undefined, point: Point): ArrayLike<number> {
  return objective?.logits?.(point) ?? scoresOf(point).values;
}

/** As `classPredictions`, for a model trained on `objective`. With two classes, logits above `threshold` are positive. */
export function predictClasses(objective: Objective | undefined, point: Point, threshold = 0): ClassPredictions {
  if (point.width > 2) return classPredictions(point.z.values, point.width);
  const logits = logitsOf(objective, point);
  return { ...classPredictions(logits, 1), predicted: Int32Array.from(logits, (logit) => Number(logit > threshold)) };
}

export function outputRows({ z, rows, width }: Point, { target }: Encoding): number[][] {
  const values = target ? z.values.map((value) => target.center + target.spread * value) : z.values;
  return Array.from({ length: rows }, (_, row) => [...values.subarray(row * width, (row + 1) * width)]);
}
