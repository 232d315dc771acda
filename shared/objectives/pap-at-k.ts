import * as z from 'zod';
import { count, positive } from '../components/fields.js';
import { SteelyardError } from '../errors.js';
import { findRoot } from '../math/roots.js';
import { descending } from '../math/statistics.js';
import { papAtK } from '../metrics/partial.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { eliminateAuxiliaries } from './parts/auxiliaries.js';
import { listMetrics } from './parts/lists.js';
import { missingClass, pairwiseDifferences } from './parts/pairs.js';
import { groupedSampler, groupOptions, listsWhere } from './parts/samplers.js';
import { scaledSoftplus } from './parts/scalar-functions.js';
import { scoresOf } from './parts/scores.js';
import { type ClassSplit, splitByGroup } from './parts/splits.js';
import { type ScalarFunction, Term } from './parts/term.js';

/** A hinge at exactly 0 counts as active, or nothing would move from w = 0. */
const activeHinge: ScalarFunction = (x) => (x >= 0 ? [x, 1, 0] : [0, 0, 0]);

const hasBothClasses = (list: ClassSplit): boolean => missingClass(list) === undefined;

function ranked(s: Term, rows: readonly number[]): number[] {
  return descending(rows.map((row) => s.values[row])).map((index) => rows[index]);
}

function hingeRisk(s: Term, user: ClassSplit, k: number, surrogate: string): Term {
  const hardest = s.pick(ranked(s, user.negatives).slice(0, k));
  if (surrogate === 'avg') return hardest.minus(s.pick(user.positives).mean()).plus(1).map(activeHinge).mean();
  const slots = Math.min(k, user.positives.length);
  const order = ranked(s, user.positives);
  const anchors = surrogate === 'max' ? order.slice(-slots) : order;
  const margins = anchors.map((_, rank) => Number(rank < slots));
  const losses = pairwiseDifferences(s.pick(anchors), hardest).plus(margins).map(activeHinge);
  return losses.sum().times(1 / (slots * hardest.length));
}

/** min over t of r(t) + sum_j r(c_j - t) / k, with r a soft hinge. It tends to `avg` as the sharpness grows. */
function smoothRisk(s: Term, { positives, negatives }: ClassSplit, k: number, sharpness: number): Term {
  const ramp = scaledSoftplus(sharpness);
  const share = 1 / Math.min(k, negatives.length);
  return eliminateAuxiliaries(s.pick(negatives).minus(s.pick(positives).mean()).plus(1), {
    risk: (costs, t) => t.map(ramp).plus(costs.minus(t).map(ramp).sum(), share),
    solve(costs) {
      const derivative = (t: number): [number, number] => {
        let [, first, second] = ramp(t, 0);
        for (const cost of costs) {
          const result = ramp(cost - t, 0);
          first -= share * result[1];
          second += share * result[2];
        }
        return [first, second];
      };
      const reach = costs.reduce((max, cost) => Math.max(max, Math.abs(cost)), 0) + 40 / sharpness;
      return { values: [findRoot(derivative, -reach, reach)] };
    },
  });
}

/** Hiranandani et al., "Optimization and Analysis of the pAp@k Metric for Recommender Systems". `smooth` is ours. */
export const papAtKObjective: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'pap-at-k',
  summary: 'Fills k slots for each user. Without a group column, a whole file is one list.',
  options: {
    k: count(10, 'Slots to fill.'),
    surrogate: z
      .enum(['smooth', 'avg', 'max', 'ts'])
      .default('smooth')
      .describe('The surrogate loss. Only smooth is differentiable everywhere.'),
    sharpness: positive(5, 'For smooth: higher is nearer avg.'),
    ...groupOptions,
  },
  labels: 'classes',
  nonNegative: true,
  create({ k, surrogate, sharpness, groupsPerBatch }) {
    const usable = listsWhere(hasBothClasses);
    return {
      needs: {
        twoClasses: true,
        threshold: true,
        ...(surrogate !== 'smooth' && { smoothAlternative: 'the surrogate "smooth"' }),
      },
      // Users are sampled, never rows: the top k of a sample would be another objective.
      sample: groupedSampler(groupsPerBatch, usable, ({ rows }) => rows),
      decline: (data) =>
        usable(data).length > 0 ? undefined : 'none of its lists has both positive and negative rows',
      risk(point) {
        const s = scoresOf(point);
        const users = [...splitByGroup(point.batch).values()].filter(hasBothClasses);
        if (users.length === 0)
          throw new SteelyardError('The batch cannot be used: none of its lists has both classes.');
        const riskOf = (user: ClassSplit): Term =>
          surrogate === 'smooth' ? smoothRisk(s, user, k, sharpness) : hingeRisk(s, user, k, surrogate);
        return Term.concat(users.map(riskOf)).mean();
      },
      computeMetrics: (point) => listMetrics(point, 'papAtK', (scores, labels) => papAtK(scores, labels, { k })),
    };
  },
});
