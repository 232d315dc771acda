import * as z from 'zod';
import { positive } from '../components/fields.js';
import { SteelyardError } from '../errors.js';
import { indices } from '../math/vectors.js';
import { compareText } from '../text.js';
import { type Batch, defineRisk, type ObjectiveDefinition, type Point } from './objective.js';
import { listsOf, type Split, wholeLists } from './parts/census.js';
import { constraintOptions } from './parts/constraints.js';
import { hinge, logistic, softRamp } from './parts/curves.js';
import { gaps, pairLosses, ranksClasses } from './parts/pairs.js';
import { drawClasses, dualOptions } from './parts/samplers.js';
import { scoresOf } from './parts/scores.js';
import { smoothingNeeds } from './parts/tails.js';
import { type Curve, Term } from './parts/term.js';
import { lookBackOf, track } from './parts/trackers.js';

function missingCell(lists: readonly Split[]): string | undefined {
  if (lists.length !== 2) return `it has ${lists.length} groups, and the objective compares two`;
  const isShort = lists.some(({ positives, negatives }) => positives.length === 0 || negatives.length === 0);
  return isShort ? 'one of its two groups lacks a class' : undefined;
}

/** In the order of their names, so that a tracked gap keeps its sign. */
function twoGroups(batch: Batch): Split[] {
  const nameOf = (group: number): string => batch.groupNames?.[group] ?? `${group}`;
  return [...listsOf(batch)].sort(([a], [b]) => compareText(nameOf(a), nameOf(b))).map(([, list]) => list);
}

/** For each class and threshold, the first group's rate of scores above it less the second's. */
function rateGaps(point: Point, thresholds: readonly number[], isAbove: Curve): Term {
  const groups = twoGroups(point.batch);
  const reason = missingCell(groups);
  if (reason !== undefined) throw new SteelyardError(`The batch cannot be used: ${reason}.`);
  const s = scoresOf(point);
  const rates = (rows: readonly number[]): Term =>
    gaps(Term.of(thresholds), s.pick(rows)).map(isAbove).mean(rows.length);
  const kinds = ['positives', 'negatives'] as const;
  return Term.concat(kinds.map((kind) => rates(groups[0][kind]).minus(rates(groups[1][kind]))));
}

/** The logistic AUC loss, with the constraint that two groups' ROC curves match. Yang's book, section 6.7.3. */
export const rocFairness: ObjectiveDefinition = defineRisk({
  name: 'roc-fairness',
  summary: 'Ranks positives above negatives while two groups keep matching true- and false-positive rates.',
  options: {
    thresholds: z
      .array(z.number())
      .min(1)
      .max(100)
      .default([-2, -1, 0, 1, 2])
      .describe('Logits at which rates must match.'),
    tolerance: positive(0.05, 'The gap in a rate that goes unpunished.'),
    ...constraintOptions,
    ...dualOptions,
  },
  taskDefaults: { penalty: 5, smoothing: 0.1, gamma: 0.2 },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    ...ranksClasses(options, { groups: 'group, of two', ...smoothingNeeds(options) }),
    looksBack: lookBackOf(options),
    sample: (data, size, random) =>
      [...wholeLists(data).values()].flatMap((list) => drawClasses(list, size >> 1, options.positiveRate, random)),
    decline: (data) => missingCell([...wholeLists(data).values()]),
    risk(point) {
      const signed = rateGaps(point, options.thresholds, logistic());
      const u = track(point, 'u', { scope: 'whole', ids: indices(signed.length) }, signed, options);
      const violations = u.times(u.values.map(Math.sign)).minus(options.tolerance).map(hinge(options.smoothing));
      return pairLosses(point, 'raw', softRamp(1)).losses.mean().plus(violations.mean(), options.penalty);
    },
    figures(point) {
      const { values } = rateGaps(point, options.thresholds, (x) => [Number(x > 0), 0, 0]);
      return { rateGap: Math.max(...values.map(Math.abs)) };
    },
  }),
});
