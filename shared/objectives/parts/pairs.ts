import { SteelyardError } from '../../errors.js';
import type { Needs, Objective, Point } from '../objective.js';
import { type Split, splitOf, wholeSplit } from './census.js';
import { dualOptions, dualSampler } from './samplers.js';
import { type Scores, scoresOf } from './scores.js';
import { surrogateNeeds, surrogateOptions } from './surrogates.js';
import type { Curve, Term } from './term.js';

const MOST_PAIRS = 2 ** 24;
/** Pairs grow with the square of the rows, so the loss that is reported on more rows than this comes from a sample. */
const MOST_PAIRED_ROWS = 1024;

export const pairOptions = { ...surrogateOptions, ...dualOptions };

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
