import * as z from 'zod';
import { positive } from '../components/fields.js';
import { mean, sum } from '../math/vectors.js';
import { defineObjectiveWithL2, type ObjectiveDefinition, type Point, type PoolExchange } from './objective.js';
import { withAuxiliaries } from './parts/auxiliaries.js';
import { tablesOf } from './parts/memory.js';
import { classRankingBase, requireBothClasses } from './parts/pairs.js';
import { stratifiedOptions } from './parts/samplers.js';
import { scoresOf, scoresOption } from './parts/scores.js';
import { sourceClasses, splitByClass } from './parts/splits.js';
import { Term } from './parts/term.js';

function positiveShare({ batch }: Point): number {
  const { positives, rows } = sourceClasses(batch);
  return positives.length / rows.length;
}

/** The coordinator averages a, b, alpha and the share of positives by rows. No single score leaves a client. */
const sharedScalars: PoolExchange = {
  rows: 1,
  receive(pool, state) {
    state.whole = { scalars: Float64Array.from(pool.scalars.subarray(0, 3)) };
  },
  contribute: (point, state) => ({
    scalars: Float32Array.of(...(tablesOf(state, 'whole')?.scalars ?? [0, 0, 0]), positiveShare(point)),
  }),
  merge(contributions, previous) {
    const valid = contributions.filter(({ pool: { scalars } }) => {
      return (
        scalars?.length === 4 && scalars.every(Number.isFinite) && scalars[2] >= 0 && scalars[3] >= 0 && scalars[3] <= 1
      );
    });
    if (valid.length === 0) return previous;
    const total = sum(valid.map(({ rows }) => rows));
    const scalars = new Float32Array(4).map(
      (_, k) => sum(valid.map(({ rows, pool }) => rows * pool.scalars[k])) / total,
    );
    // If the cohort has only one class, the previous share of positives is kept.
    if (previous && !(scalars[3] > 0 && scalars[3] < 1)) scalars[3] = previous.scalars[3];
    return { scalars };
  },
};

/** Var_P(s) + Var_N(s) + [margin + mean_N s - mean_P s]+^2 as a saddle in (a, b, alpha). Yang's book, section 6.4.1. */
export const aucMargin: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'auc-margin',
  summary: "Ranks positives above negatives without pairs, by parting the classes' mean scores.",
  options: {
    margin: positive(1, "The wanted gap between the classes' mean scores."),
    lr: positive(0.1, "Step size of the classes' tracked means."),
    dualLr: positive(0.1, 'Step size of alpha.'),
    scores: scoresOption('raw'),
    ...stratifiedOptions,
    scope: z.enum(['local', 'pooled']).default('local').describe("pooled targets the AUC over all clients' rows."),
    prior: z
      .number()
      .gt(0)
      .lt(1)
      .optional()
      .describe('When pooled: the share of positives. By default it is gathered.'),
  },
  taskDefaults: { scores: 'sigmoid' },
  labels: 'classes',
  nonNegative: true,
  create: ({ margin, lr, dualLr, ...options }) => ({
    ...classRankingBase(options),
    maxEvaluationRows: undefined,
    ...(options.scope === 'pooled' && { decline: undefined, pooling: sharedScalars }),
    risk(point) {
      const isPooled = options.scope === 'pooled' && Boolean(point.memory ?? point.free);
      const prior = options.prior ?? point.batch.pool?.scalars[3] ?? 0;
      // The first round only gathers the share of positives.
      if (isPooled && !(prior > 0 && prior < 1)) return Term.of(0);
      const { positives, negatives } = isPooled ? splitByClass(point.batch) : requireBothClasses(point);
      const own = positiveShare(point);
      const [up, down] = isPooled ? [own / prior, (1 - own) / (1 - prior)] : [1, 1];
      const saddle = (s: Term, scalars: Term): Term => {
        const [a, b, alpha] = [0, 1, 2].map((k) => scalars.pick([k]));
        const [high, low] = [s.pick(positives), s.pick(negatives)];
        const spread = high.minus(a).squared().mean().times(up).plus(low.minus(b).squared().mean(), down);
        const gap = low.mean().times(down).plus(high.mean(), -up).plus(margin);
        const value = spread.plus(alpha.times(gap)).plus(alpha.squared(), -1 / 4);
        // Away from the saddle point the value can be negative, so a step reports the non-negative sum of squares
        // instead.
        return point.memory ? value.shiftedTo([spread.values[0] + Math.max(0, gap.values[0]) ** 2]) : value;
      };
      return withAuxiliaries(point, scoresOf(point, options.scores), {
        name: 'scalars',
        initial: [0, 0, 0],
        separable: true,
        risk: saddle,
        solve(s) {
          const [a, b] = [positives, negatives].map((rows) => mean(rows.map((row) => s[row])));
          return { values: [a, b, 2 * Math.max(0, margin + b - a)], atBound: [false, false, margin + b - a <= 0] };
        },
        advance: ([a, b, alpha], gradient) => [
          a - (lr * gradient[0]) / Math.max(1, lr * 2 * up),
          b - (lr * gradient[1]) / Math.max(1, lr * 2 * down),
          Math.max(0, alpha + dualLr * gradient[2]),
        ],
      });
    },
  }),
});
