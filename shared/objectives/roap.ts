import * as z from 'zod';
import { nonNegative, positive, positiveFraction } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import { SteelyardError } from '../errors.js';
import { clip } from '../math/scalars.js';
import { addScaled, mean, scale } from '../math/vectors.js';
import {
  defineObjectiveWithL2,
  type Estimate,
  type ObjectiveDefinition,
  type ObjectiveStep,
  type Point,
} from './objective.js';
import { classRankingBase, requireBothClasses } from './parts/pairs.js';
import { rowKeys } from './parts/row-keys.js';
import { stratifiedOptions } from './parts/samplers.js';
import { squaredHinge } from './parts/scalar-functions.js';
import { scoresOf, scoresOption } from './parts/scores.js';
import { intendedClassSizes, reweightOption, softCounts } from './parts/soft-counts.js';
import { rowSlots, sourceClasses, splitByClass } from './parts/splits.js';
import { Term } from './parts/term.js';

const MAX_JACOBIAN_NUMBERS = 2 ** 24;

const options = {
  margin: positive(0.6, 'Margin of the pairs.'),
  innerRate: positiveFraction(0.5, "Weight of the new batch in a positive's two counts."),
  jacobianRate: positiveFraction(
    1,
    'The same for their gradients. Below 1, each positive stores two vectors as long as w.',
  ),
  gradientRate: positiveFraction(1, 'The same for the direction. Below 1 it needs those vectors too.'),
  decay: nonNegative(1 / 3, 'Step t is divided by t to this power.'),
  adaptive: z.boolean().default(false).describe("AROAP: divide each weight's step by its typical gradient."),
  adaptiveLr: positive(0.02, 'Factor on an adaptive step.'),
  secondRate: positiveFraction(0.1, 'Weight of the new squared gradient.'),
  epsilon: positive(1e-8, 'Added to the divisor.'),
  scores: scoresOption('sigmoid'),
  reweight: reweightOption(true),
  ...stratifiedOptions,
};

type Options = OptionsOf<typeof options>;

/** Each positive's count of positives, then each one's count of all rows. */
function counts(point: Point, { margin, scores, reweight, positiveRate }: Options): Term {
  const split = requireBothClasses(point);
  const { positives, negatives } = reweight
    ? sourceClasses(point.batch)
    : intendedClassSizes(point, split, positiveRate);
  const share = positives.length / (positives.length + negatives.length);
  const positive = share / split.positives.length;
  const weights = { self: positive, positive, negative: (1 - share) / split.negatives.length };
  return Term.concat(softCounts(scoresOf(point, scores), split, squaredHinge(margin), weights));
}

function precisionLoss(g: Term): Term {
  const firsts = Array.from({ length: g.length / 2 }, (_, i) => i);
  const all = g.pick(firsts.map((i) => i + firsts.length));
  return g.pick(firsts).over(all).mean().times(-1);
}

/** The derivative of `precisionLoss` in the k-th of the counts u. */
function outerDerivative(u: Float64Array, k: number): number {
  const anchors = u.length / 2;
  return (k < anchors ? -1 / u[k + anchors] : u[k - anchors] / u[k] ** 2) / anchors;
}

/** The gradient through tracked Jacobians, after this step's update and before it. Four passes for each positive. */
async function throughJacobians(
  step: ObjectiveStep,
  chosen: Options,
  u: Float64Array,
  old: Float64Array,
): Promise<Float32Array[]> {
  const { w, previous, batch, memory, differentiate } = step;
  if (2 * sourceClasses(batch).positives.length * w.length > MAX_JACOBIAN_NUMBERS) {
    throw new SteelyardError(
      'The Jacobians of roap would not fit this model and data. Set "jacobianRate" and "gradientRate" to 1.',
    );
  }
  const { ids } = rowSlots(batch, splitByClass(batch).positives);
  const [fresh, stale] = [w.slice().fill(0), w.slice().fill(0)];
  for (let k = 0; k < u.length; k++) {
    const id = ids[k % ids.length];
    const name = `jacobian ${batch.source ? rowKeys(batch.source)[id] : id} ${Math.floor(k / ids.length)}`;
    const one = (point: Point): Term => counts(point, chosen).pick([k]);
    const [{ gradient: now }, { gradient: before }] = [await differentiate(w, one), await differentiate(previous, one)];
    const kept = memory.vector(name) ?? before;
    addScaled(stale, outerDerivative(old, k), kept);
    addScaled(now, 1 - chosen.jacobianRate, kept);
    addScaled(now, chosen.jacobianRate - 1, before);
    addScaled(fresh, outerDerivative(u, k), now);
    memory.keep(name, now);
  }
  return [fresh, stale];
}

function directionOf(
  { memory }: ObjectiveStep,
  gradient: Float32Array,
  fresh: Float32Array,
  chosen: Options,
): Float32Array {
  const direction = gradient.slice();
  scale(direction, (memory.step + 1) ** -chosen.decay);
  if (!chosen.adaptive) return direction;
  const squares = memory.vector('squares')?.slice() ?? fresh.slice().fill(0);
  for (let i = 0; i < squares.length; i++) {
    squares[i] += chosen.secondRate * (fresh[i] * fresh[i] - squares[i]);
    direction[i] *= chosen.adaptiveLr / (Math.sqrt(squares[i]) + chosen.epsilon);
  }
  memory.keep('squares', squares);
  return direction;
}

async function estimate(step: ObjectiveStep, chosen: Options): Promise<Estimate> {
  const { w, previous, batch, memory, differentiate } = step;
  const slots = rowSlots(batch, splitByClass(batch).positives);
  const anchors = slots.ids.length;
  const before = counts(await step.outputs(previous), chosen).values;
  const old = Float64Array.from([...memory.read('uPos', slots), ...memory.read('uAll', slots)], (kept, k) =>
    Number.isNaN(kept) ? before[k] : kept,
  );
  const floor = chosen.margin ** 2 / sourceClasses(batch).rows.length;
  const u = new Float64Array(2 * anchors);
  let { gradient } = await differentiate(w, (point) => {
    const g = counts(point, chosen);
    for (let k = u.length - 1; k >= 0; k--) {
      const corrected = g.values[k] + (1 - chosen.innerRate) * (old[k] - before[k]);
      u[k] = clip(corrected, floor, u[k + anchors] ?? Number.POSITIVE_INFINITY);
    }
    return precisionLoss(g.shiftedTo(u));
  });
  memory.write('uPos', slots, u.subarray(0, anchors));
  memory.write('uAll', slots, u.subarray(anchors));
  let fresh = gradient;
  if (chosen.jacobianRate < 1 || chosen.gradientRate < 1) {
    const [updated, stale] = await throughJacobians(step, chosen, u, old);
    const kept = memory.returning ? undefined : memory.vector('gradient');
    [fresh, gradient] = [updated, updated.slice()];
    if (kept) addScaled(gradient, 1 - chosen.gradientRate, kept);
    if (kept) addScaled(gradient, chosen.gradientRate - 1, stale);
    memory.keep('gradient', gradient.slice());
  }
  const value = -mean(u.subarray(0, anchors).map((positives, i) => positives / u[i + anchors]));
  return { value, gradient, direction: directionOf(step, gradient, fresh, chosen) };
}

/** Wu, Huang and Huang, "Fast Stochastic Recursive Momentum Methods for Imbalanced Data Mining". */
export const roap: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'roap',
  summary: 'Average precision, with variance-reduced tracking.',
  options,
  taskDefaults: { decay: 0, scores: 'raw', margin: 1, innerRate: 0.9, reweight: false, positiveRate: 0.25 },
  labels: 'classes',
  nonNegative: false,
  create: (chosen) => ({
    ...classRankingBase(chosen),
    risk: (point) => precisionLoss(counts(point, chosen)),
    estimate: (step) => estimate(step, chosen),
  }),
});
