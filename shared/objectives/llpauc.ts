import { nonNegative, positive, properFraction } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import { clip, sigmoid } from '../math/scalars.js';
import { mean } from '../math/vectors.js';
import { llpaucNormalized } from '../metrics/partial.js';
import { defineObjectiveWithL2, type ObjectiveDefinition } from './objective.js';
import { withAuxiliaries } from './parts/auxiliaries.js';
import { classRankingBase, requireBothClasses } from './parts/pairs.js';
import { stratifiedOptions } from './parts/samplers.js';
import { scaledSoftplus } from './parts/scalar-functions.js';
import { scoresOf } from './parts/scores.js';
import type { ClassSplit } from './parts/splits.js';
import { solveThreshold } from './parts/tails.js';
import type { Term } from './parts/term.js';

const options = {
  // A share of 1 would send its threshold to minus infinity.
  maxTpr: properFraction(0.7, 'The share of positives that count, from the highest; the rest may be noise.'),
  maxFpr: properFraction(0.1, 'The share of negatives that count, from the highest.'),
  sharpness: positive(5, 'Steepness of the soft selection of both.'),
  gammaPenalty: nonNegative(0, 'Extra concavity in gamma.'),
  lr: positive(0.05, 'Step size of the five scalars.'),
  ...stratifiedOptions,
};

type Options = OptionsOf<typeof options>;

function saddle(s: Term, scalars: Term, split: ClassSplit, { maxTpr, maxFpr, sharpness, gammaPenalty }: Options): Term {
  const [a, b, gamma, sPos, sNeg] = [0, 1, 2, 3, 4].map((k) => scalars.pick([k]));
  const [high, low] = [s.pick(split.positives), s.pick(split.negatives)];
  const factor = gamma.plus(1).times(2);
  const gains = high.times(factor).minus(high.minus(a).squared());
  const costs = low.times(factor).plus(low.minus(b).squared());
  return sNeg
    .minus(sPos)
    .plus(gains.minus(sPos).map(scaledSoftplus(sharpness)).mean(), -1 / maxTpr)
    .plus(costs.minus(sNeg).map(scaledSoftplus(sharpness)).mean(), 1 / maxFpr)
    .plus(gamma.squared(), -1 - gammaPenalty);
}

/** Alternates between the thresholds, the means of the rows that they select, and gamma, until these settle. */
function stationaryScalars(s: Float64Array, split: ClassSplit, chosen: Options): number[] {
  const { sharpness } = chosen;
  const sides = [
    { scores: Float64Array.from(split.positives, (row) => s[row]), sign: -1, target: chosen.maxTpr },
    { scores: Float64Array.from(split.negatives, (row) => s[row]), sign: 1, target: chosen.maxFpr },
  ];
  const centres = sides.map(({ scores }) => mean(scores));
  const thresholds: number[] = [];
  const gammaOf = (): number => (centres[1] - centres[0]) / (1 + chosen.gammaPenalty);
  for (let iteration = 0, change = 1; iteration < 500 && change > 1e-13; iteration++) {
    change = 0;
    for (const [k, { scores, sign, target }] of sides.entries()) {
      const factor = 2 * (1 + gammaOf());
      const values = scores.map((score) => factor * score + sign * (score - centres[k]) ** 2);
      thresholds[k] = solveThreshold(values, scaledSoftplus(sharpness), target, 40 / sharpness, thresholds[k]);
      const weights = values.map((value) => sigmoid(sharpness * (value - thresholds[k])));
      const centre = mean(weights.map((weight, i) => weight * scores[i])) / mean(weights);
      change += Math.abs(centre - centres[k]);
      centres[k] = centre;
    }
  }
  return [...centres, gammaOf(), ...thresholds];
}

/** "Lower-Left Partial AUC", equation 14, with the divisions by maxTpr and maxFpr that its identity needs. */
export const llpaucObjective: ObjectiveDefinition = defineObjectiveWithL2({
  name: 'llpauc',
  summary: 'The head of a ranking, where some positives are noise.',
  options,
  // Leaving out 30% of a few dozen positives costs much of the AUC.
  taskDefaults: { maxTpr: 0.9, maxFpr: 0.2 },
  labels: 'classes',
  nonNegative: false,
  create: (chosen) => ({
    ...classRankingBase(chosen),
    risk(point) {
      const split = requireBothClasses(point);
      return withAuxiliaries(point, scoresOf(point, 'sigmoid'), {
        name: 'scalars',
        initial: [1, 0, 0, 0.5, 0.5],
        risk: (s, scalars) => saddle(s, scalars, split, chosen),
        solve: (s) => ({ values: stationaryScalars(s, split, chosen) }),
        advance(old, gradient) {
          const [a, b, gamma, sPos, sNeg] = [-1, -1, 1, 1, -1].map(
            (sign, k) => old[k] + sign * chosen.lr * gradient[k],
          );
          const centres = [clip(a, 0, 1), clip(b, 0, 1)];
          return [...centres, clip(gamma, Math.max(-centres[0], centres[1] - 1), 1), sPos, sNeg];
        },
      });
    },
    computeMetrics: (point) => ({
      llpaucNormalized: llpaucNormalized(scoresOf(point).values, point.batch.labels, chosen),
    }),
  }),
});
