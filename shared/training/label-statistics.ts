import type { Point } from '../objectives/objective.js';
import { rowLosses } from '../objectives/parts/row-losses.js';
import { Term } from '../objectives/parts/term.js';
import type { Loss } from '../optimizers/loss.js';
import type { LabelStatistics } from '../round/work.js';

/** A batch's outputs, with the objective's gradient in them. */
export interface RowDerivatives {
  readonly point: Point;
  readonly dz: Float64Array;
}

/** A loss that may be able to tell its rows apart. A user's own cannot. */
export interface ScoredLoss extends Loss {
  /** Of the latest `evaluate`. */
  readonly lastGradient?: RowDerivatives;
  rowScores?(): Float64Array | undefined;
  labelStatistics?(w: Float32Array): Promise<LabelStatistics | undefined>;
}

/** Each row's part of the objective's slope along the outputs' `tangents`, scaled so that their mean is the whole. */
export function rowScores({ point, dz }: RowDerivatives, tangents: Float64Array): Float64Array {
  const scores = new Float64Array(point.rows);
  for (let i = 0; i < dz.length; i++) scores[Math.floor(i / point.width)] += point.rows * dz[i] * tangents[i];
  return scores;
}

/** Sums a batch's cross-entropy, and its rows' `scores` if there are any, by class. */
export function labelStatistics(point: Point, scores?: ArrayLike<number>): LabelStatistics {
  const { labels, source } = point.batch;
  const sumByClass = (classes: Float32Array, values?: ArrayLike<number>): number[] => {
    const sums = new Array<number>(Math.max(2, point.width)).fill(0);
    for (let row = 0; row < classes.length; row++) sums[classes[row]] += values ? values[row] : 1;
    return sums;
  };
  return {
    rows: sumByClass(source?.labels ?? labels),
    sampled: sumByClass(labels),
    loss: sumByClass(labels, rowLosses({ ...point, z: Term.of(point.z.values) }).values),
    ...(scores && { score: sumByClass(labels, scores) }),
  };
}
