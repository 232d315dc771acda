import * as z from 'zod';
import { SteelyardError } from '../../errors.js';
import { positive } from '../../task/fields.js';
import type { OptionsOf } from '../../task/registry.js';
import type { Needs, Objective, Point } from '../objective.js';
import { type Split, splitOf, wholeSplit } from './census.js';
import { logistic, softRamp, squaredHinge } from './curves.js';
import { dualOptions, dualSampler } from './samplers.js';
import type { Curve, Term } from './term.js';

const MOST_PAIRS: number = 2 ** 24;
/** Pairs grow with the square of the rows, so the loss that is reported on more rows than this comes from a sample. */
export const MOST_PAIRED_ROWS: number = 1024;

export function scoresOption(fallback: Scores): z.ZodDefault<z.ZodEnum<{ raw: 'raw'; sigmoid: 'sigmoid' }>> {
  return z.enum(['raw', 'sigmoid']).default(fallback).describe("Whether a score is the model's logit or its sigmoid.");
}

export const MONOTONE_SURROGATES = ['squared-hinge', 'hinge', 'logistic', 'sigmoid'] as const;

export const surrogateOptions = {
  surrogate: z.enum(MONOTONE_SURROGATES).default('squared-hinge').describe('The loss of one pair.'),
  margin: positive(1, 'Margin of the hinges.'),
  scale: positive(1, 'Steepness of the logistic and sigmoid surrogates.'),
  scores: scoresOption('raw'),
};

export const pairOptions = { ...surrogateOptions, ...dualOptions };

export type Scores = 'raw' | 'sigmoid';
export type Surrogate = Omit<OptionsOf<typeof surrogateOptions>, 'surrogate' | 'scores'> & {
  surrogate: (typeof MONOTONE_SURROGATES)[number] | 'square';
};

/** The loss of a pair, as a function of how far the other row outscores the anchor. */
export function surrogateOf({ surrogate, margin, scale }: Surrogate): Curve {
  if (surrogate === 'logistic') return softRamp(scale, 1);
  if (surrogate === 'sigmoid') return logistic(scale);
  if (surrogate === 'square') return (t) => [(margin + t) ** 2, 2 * (margin + t), 2];
  return surrogate === 'hinge' ? (t) => (margin + t > 0 ? [margin + t, 1, 0] : [0, 0, 0]) : squaredHinge(margin);
}

export function surrogateNeeds({ surrogate }: { surrogate?: string }): Needs {
  return surrogate === 'hinge' ? { kinked: 'the surrogate "squared-hinge"' } : {};
}

export function columnOf({ z: outputs, width }: Point, column: number): Term {
  return outputs.pick(Int32Array.from({ length: outputs.length / width }, (_, row) => row * width + column));
}

/** One score a row: the only output, or how far the second exceeds the first. */
export function scoresOf(point: Point, scores: Scores = 'raw'): Term {
  if (point.width > 2) throw new SteelyardError(`This objective takes one or two outputs a row, not ${point.width}.`);
  const raw = point.width === 1 ? point.z : columnOf(point, 1).minus(columnOf(point, 0));
  return scores === 'raw' ? raw : raw.map(logistic());
}

/** other_j - anchor_i, with one run for each anchor. */
export function gaps(anchors: Term, others: Term): Term {
  const width = others.length;
  if (anchors.length * width > MOST_PAIRS) {
    throw new SteelyardError(`The batch has more than ${MOST_PAIRS} pairs of rows. Use smaller batches.`);
  }
  const places = new Int32Array(anchors.length * width);
  for (let at = 0; at < places.length; ) for (let j = 0; j < width; j++) places[at++] = j;
  return others.pick(places).minus(anchors);
}

export function missingClass({ positives, negatives }: Split): string | undefined {
  if (positives.length > 0 && negatives.length > 0) return undefined;
  return `it has no ${positives.length === 0 ? 'positive' : 'negative'} rows, and the objective compares both classes`;
}

export function bothClasses({ batch }: Point): Split {
  const split = splitOf(batch);
  const reason = missingClass(split);
  if (reason !== undefined) throw new SteelyardError(`The batch cannot be used: ${reason}.`);
  return split;
}

/** The loss of every positive against every negative, with one run of `width` entries for each positive. */
export function pairLosses(point: Point, scores: Scores, curve: Curve): Split & { losses: Term; width: number } {
  const split = bothClasses(point);
  const s = scoresOf(point, scores);
  const losses = gaps(s.pick(split.positives), s.pick(split.negatives)).map(curve);
  return { ...split, losses, width: split.negatives.length };
}

/** What all objectives have in common that rank one class above the other. */
export function ranksClasses(
  options: { positiveRate: number; surrogate?: string },
  needs: Needs = {},
): Omit<Objective, 'risk'> {
  return {
    needs: { twoClasses: true, threshold: true, ...surrogateNeeds(options), ...needs },
    mostRows: MOST_PAIRED_ROWS,
    sample: dualSampler(options.positiveRate),
    decline: (data) => missingClass(wholeSplit(data)),
  };
}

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
