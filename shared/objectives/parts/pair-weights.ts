import * as z from 'zod';
import type { Point } from '../objective.js';
import type { Split } from './census.js';

type ClassSizes = Readonly<Record<'positives' | 'negatives', { readonly length: number }>>;

/**
 * The batch that the dual sampler would have drawn, had neither class been short. Weighting toward it gives every
 * party, the coordinator too, the same objective; otherwise their losses could not be compared.
 */
export function unshortened({ batch }: Point, sample: Split, positiveRate: number): ClassSizes {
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
export function pairWeights(sample: Split, whole: ClassSizes = sample): PairWeights {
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
