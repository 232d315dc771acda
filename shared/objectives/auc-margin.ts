import * as z from 'zod';
import { positive } from '../components/fields.js';
import { mean, sum } from '../math/vectors.js';
import {
  defineObjectiveWithL2,
  type ObjectiveDefinition,
  type Point,
  type Pool,
  type PoolExchange,
} from './objective.js';
import { withAuxiliaries } from './parts/auxiliaries.js';
import { pooledClassWeights, rowWeightOf, withClassBalance } from './parts/class-balance.js';
import { tablesOf } from './parts/memory.js';
import { classRankingBase, requireBothClasses } from './parts/pairs.js';
import { stratifiedOptions } from './parts/samplers.js';
import { scoresOf, scoresOption } from './parts/scores.js';
import { sourceClasses, splitByClass } from './parts/splits.js';
import { Term } from './parts/term.js';

/** Beyond this, one client's claim of a mean score or of alpha would decide the pool's. */
const MAX_SCALAR = 100;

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
    const valid = contributions.filter(({ pool: { scalars }, weight = 1 }) => {
      const inRange = scalars?.length === 4 && scalars.every((value) => Math.abs(value) <= MAX_SCALAR);
      return weight > 0 && inRange && scalars[2] >= 0 && scalars[3] >= 0 && scalars[3] <= 1;
    });
    if (valid.length === 0) return previous;
    const scalars = new Float32Array(4).map((_, k) => {
      // a, b and alpha took the steps of a risk that was divided by the rows' weight.
      const shares = valid.map(({ rows, weight = 1, pool }) => rows * weight * (k < 3 ? rowWeightOf(pool) : 1));
      return sum(valid.map(({ pool }, i) => shares[i] * pool.scalars[k])) / sum(shares);
    });
    // If the cohort has only one class, the previous share of positives is kept.
    if (previous && !(scalars[3] > 0 && scalars[3] < 1)) scalars[3] = previous.scalars[3];
    return { scalars };
  },
};

/** Var_P(s) + Var_N(s) + [margin + mean_N s - mean_P s]+^2 as a saddle in (a, b, alpha). Yang's book, section 6.4.1. */
export const aucMargin: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'auc-margin',
  summary: "Ranks positives above negatives without pairs, by separating the classes' mean scores.",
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
    ...(options.scope === 'pooled' && {
      decline: undefined,
      pooling: withClassBalance(sharedScalars, (pool: Pool) => options.prior ?? pool.scalars[3]),
    }),
    risk(point) {
      const { pool, round } = point.batch;
      const isPooled = options.scope === 'pooled' && (point.memory ?? point.free ?? round) !== undefined;
      const prior = options.prior ?? pool?.scalars[3] ?? 0;
      // The first round only gathers the share of positives.
      if (isPooled && !(prior > 0 && prior < 1)) return Term.of(0);
      const { positives, negatives } = isPooled ? splitByClass(point.batch) : requireBothClasses(point);
      const [up, down] = isPooled ? pooledClassWeights(point.batch, prior) : [1, 1];
      const saddle = (s: Term, scalars: Term): Term => {
        const [a, b, alpha] = [0, 1, 2].map((k) => scalars.pick([k]));
        const [high, low] = [s.pick(positives), s.pick(negatives)];
        const spread = high.minus(a).squared().mean().times(up).plus(low.minus(b).squared().mean(), down);
        // This sums to 0 over the clients. It lets one with a single class see the gap, and not only its own end.
        const others = pool?.balanced ? (1 - down) * b.values[0] - (1 - up) * a.values[0] : 0;
        const gap = low
          .mean()
          .times(down)
          .plus(high.mean(), -up)
          .plus(margin + others);
        const value = spread.plus(alpha.times(gap)).plus(alpha.squared(), -1 / 4);
        // Away from the saddle point the value can be negative, so a step reports the non-negative sum of squares
        // instead.
        return point.memory ? value.shiftedTo([spread.values[0] + Math.max(0, gap.values[0]) ** 2]) : value;
      };
      const scores = scoresOf(point, options.scores);
      // No client can solve for scalars that all share, so a Hessian-vector product holds them fixed.
      if (isPooled && !point.memory && !point.free) return saddle(scores, Term.of(pool?.scalars ?? [0, 0, 0]));
      return withAuxiliaries(point, scores, {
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
