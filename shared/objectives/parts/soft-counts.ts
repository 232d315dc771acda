import * as z from 'zod';
import type { Point } from '../objective.js';
import { pairwiseDifferences } from './pairs.js';
import type { ClassSplit } from './splits.js';
import type { ScalarFunction, Term } from './term.js';

type ClassSizes = Readonly<Record<'positives' | 'negatives', { readonly length: number }>>;

/**
 * The class sizes that the stratified sampler would have drawn if it had enough rows of both classes. Weighting toward
 * them gives every party, the coordinator too, the same objective, so that their losses can be compared.
 */
export function intendedClassSizes({ batch }: Point, sample: ClassSplit, positiveRate: number): ClassSizes {
  if (batch.source === undefined) return sample;
  const rows = Math.max(sample.positives.length / positiveRate, sample.negatives.length / (1 - positiveRate));
  return { positives: { length: Math.max(1, rows * positiveRate) }, negatives: { length: rows * (1 - positiveRate) } };
}

/** The weights c_ij of a positive's pair with itself, with another positive and with a negative. */
export interface PairWeights {
  readonly self: number;
  readonly positive: number;
  readonly negative: number;
}

/**
 * Equal weights on a sampled list. With `whole`, the list that it was drawn from, they undo the sampler's class ratio,
 * so that sum_j c_ij l_ij is unbiased for the mean over the whole list.
 */
export function pairWeights(sample: ClassSplit, whole: ClassSizes = sample): PairWeights {
  const rows = whole.positives.length + whole.negatives.length;
  return {
    self: 1 / rows,
    positive: (whole.positives.length - 1) / (rows * Math.max(1, sample.positives.length - 1)),
    negative: whole.negatives.length / (rows * Math.max(1, sample.negatives.length)),
  };
}

export function reweightOption(fallback: boolean): z.ZodDefault<z.ZodBoolean> {
  return z
    .boolean()
    .default(fallback)
    .describe("Undo the sampler's class ratio, so that the target is the whole data's figure.");
}

/** For each positive, soft counts of the positives and of all rows that score as high, itself included. */
export function softCounts(
  scores: Term,
  split: ClassSplit,
  pairLoss: ScalarFunction,
  weights: PairWeights,
): [positives: Term, all: Term] {
  const anchors = scores.pick(split.positives);
  const above = (others: Term, weight: number): Term =>
    pairwiseDifferences(anchors, others).map(pairLoss).sum(others.length).times(weight);
  const positives = above(anchors, weights.positive).plus((weights.self - weights.positive) * pairLoss(0, 0)[0]);
  const { negatives } = split;
  return [
    positives,
    negatives.length === 0 ? positives : positives.plus(above(scores.pick(negatives), weights.negative)),
  ];
}
