import * as z from 'zod';
import { positive } from '../components/fields.js';
import { SteelyardError } from '../errors.js';
import { indices } from '../math/vectors.js';
import { compareText } from '../text.js';
import { type Batch, defineObjectiveWithL2, type ObjectiveDefinition, type Point } from './objective.js';
import { classRankingBase, pairLosses, pairwiseDifferences } from './parts/pairs.js';
import { sampleClasses, stratifiedOptions } from './parts/samplers.js';
import { hinge, logistic, scaledSoftplus } from './parts/scalar-functions.js';
import { scoresOf } from './parts/scores.js';
import { type ClassSplit, datasetGroups, splitByGroup } from './parts/splits.js';
import { smoothingNeeds } from './parts/tails.js';
import { type ScalarFunction, Term } from './parts/term.js';
import { constraintOptions, previousWeightsUse, track } from './parts/trackers.js';

function missingCell(lists: readonly ClassSplit[]): string | undefined {
  if (lists.length !== 2) return `it has ${lists.length} groups, and the objective compares two`;
  const isShort = lists.some(({ positives, negatives }) => positives.length === 0 || negatives.length === 0);
  return isShort ? 'one of its two groups lacks a class' : undefined;
}

/** In the order of their names, so that a tracked gap keeps its sign. */
function twoGroups(batch: Batch): ClassSplit[] {
  const nameOf = (group: number): string => batch.groupNames?.[group] ?? `${group}`;
  return [...splitByGroup(batch)].sort(([a], [b]) => compareText(nameOf(a), nameOf(b))).map(([, list]) => list);
}

/** For each class and threshold, the first group's rate of scores above it less the second's. */
function rateGaps(point: Point, thresholds: readonly number[], isAbove: ScalarFunction): Term {
  const groups = twoGroups(point.batch);
  const reason = missingCell(groups);
  if (reason !== undefined) throw new SteelyardError(`The batch cannot be used: ${reason}.`);
  const s = scoresOf(point);
  const rates = (rows: readonly number[]): Term =>
    pairwiseDifferences(Term.of(thresholds), s.pick(rows)).map(isAbove).mean(rows.length);
  const kinds = ['positives', 'negatives'] as const;
  return Term.concat(kinds.map((kind) => rates(groups[0][kind]).minus(rates(groups[1][kind]))));
}

/** The logistic AUC loss, with the constraint that two groups' ROC curves match. Yang's book, section 6.7.3. */
export const rocFairness: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'roc-fairness',
  summary: 'Ranks positives above negatives while two groups keep matching true- and false-positive rates.',
  options: {
    thresholds: z
      .array(z.number())
      .min(1)
      .max(100)
      .default([-2, -1, 0, 1, 2])
      .describe('Logits at which rates must match.'),
    tolerance: positive(0.05, "Largest gap between the groups' rates that has no penalty."),
    ...constraintOptions,
    ...stratifiedOptions,
  },
  taskDefaults: { penalty: 5, smoothing: 0.1, gamma: 0.2 },
  labels: 'classes',
  nonNegative: true,
  create: (options) => ({
    ...classRankingBase(options, { groups: 'group, of two', ...smoothingNeeds(options) }),
    usesPreviousWeights: previousWeightsUse(options),
    sample: (data, size, random) =>
      [...datasetGroups(data).values()].flatMap((list) => sampleClasses(list, size >> 1, options.positiveRate, random)),
    decline: (data) => missingCell([...datasetGroups(data).values()]),
    risk(point) {
      const signed = rateGaps(point, options.thresholds, logistic());
      const u = track(point, 'u', { scope: 'whole', ids: indices(signed.length) }, signed, options);
      const violations = u.times(u.values.map(Math.sign)).minus(options.tolerance).map(hinge(options.smoothing));
      return pairLosses(point, 'raw', scaledSoftplus(1)).losses.mean().plus(violations.mean(), options.penalty);
    },
    computeMetrics(point) {
      const { values } = rateGaps(point, options.thresholds, (x) => [Number(x > 0), 0, 0]);
      return { rateGap: Math.max(...values.map(Math.abs)) };
    },
  }),
});
