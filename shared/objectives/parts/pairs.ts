import { SteelyardError } from '../../errors.js';
import type { Objective, ObjectiveNeeds, Point } from '../objective.js';
import { stratifiedOptions, stratifiedSampler } from './samplers.js';
import { type Scores, scoresOf } from './scores.js';
import { type ClassSplit, datasetClasses, splitByClass } from './splits.js';
import { surrogateNeeds, surrogateOptions } from './surrogates.js';
import type { ScalarFunction, Term } from './term.js';

const MAX_PAIRS = 2 ** 24;
/** Pairs grow with the square of the rows, so the loss that is reported on more rows than this comes from a sample. */
const MAX_PAIRED_ROWS = 1024;

export const pairOptions = { ...surrogateOptions, ...stratifiedOptions };

/** other_j - anchor_i, with one run for each anchor. */
export function pairwiseDifferences(anchors: Term, others: Term): Term {
  const width = others.length;
  if (anchors.length * width > MAX_PAIRS) {
    throw new SteelyardError(`The batch has more than ${MAX_PAIRS} pairs of rows. Use smaller batches.`);
  }
  const indices = new Int32Array(anchors.length * width);
  for (let at = 0; at < indices.length; ) for (let j = 0; j < width; j++) indices[at++] = j;
  return others.pick(indices).minus(anchors);
}

export function missingClass({ positives, negatives }: ClassSplit): string | undefined {
  if (positives.length > 0 && negatives.length > 0) return undefined;
  return `it has no ${positives.length === 0 ? 'positive' : 'negative'} rows, and the objective compares both classes`;
}

export function requireBothClasses({ batch }: Point): ClassSplit {
  const split = splitByClass(batch);
  const reason = missingClass(split);
  if (reason !== undefined) throw new SteelyardError(`The batch cannot be used: ${reason}.`);
  return split;
}

/** The loss of every positive against every negative, with one run of `width` entries for each positive. */
export function pairLosses(
  point: Point,
  scores: Scores,
  pairLoss: ScalarFunction,
): ClassSplit & { losses: Term; width: number } {
  const split = requireBothClasses(point);
  const s = scoresOf(point, scores);
  const losses = pairwiseDifferences(s.pick(split.positives), s.pick(split.negatives)).map(pairLoss);
  return { ...split, losses, width: split.negatives.length };
}

/** What all objectives have in common that rank one class above the other. */
export function classRankingBase(
  options: { positiveRate: number; surrogate?: string },
  needs: ObjectiveNeeds = {},
): Omit<Objective, 'risk'> {
  return {
    needs: { twoClasses: true, threshold: true, ...surrogateNeeds(options), ...needs },
    maxEvaluationRows: MAX_PAIRED_ROWS,
    sample: stratifiedSampler(options.positiveRate),
    decline: (data) => missingClass(datasetClasses(data)),
  };
}
