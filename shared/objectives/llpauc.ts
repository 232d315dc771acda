import { nonNegative, positive, properFraction } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import { clip, sigmoid } from '../math/scalars.js';
import { mean } from '../math/vectors.js';
import { llpaucNormalized } from '../metrics/partial.js';
import { defineRisk, type ObjectiveDefinition } from './objective.js';
import { withAuxiliaries } from './parts/auxiliaries.js';
import type { Split } from './parts/census.js';
import { softRamp } from './parts/curves.js';
import { bothClasses, ranksClasses } from './parts/pairs.js';
import { dualOptions } from './parts/samplers.js';
import { scoresOf } from './parts/scores.js';
import { solveThreshold } from './parts/tails.js';
import type { Term } from './parts/term.js';

const options = {
  // A share of 1 would send its threshold to minus infinity.
  maxTpr: properFraction(0.7, 'The share of positives that count, from the highest; the rest may be noise.'),
  maxFpr: properFraction(0.1, 'The share of negatives that count, from the highest.'),
  sharpness: positive(5, 'Steepness of the soft selection of both.'),
  gammaPenalty: nonNegative(0, 'Extra concavity in gamma.'),
  lr: positive(0.05, 'Step size of the five scalars.'),
  ...dualOptions,
};

type Options = OptionsOf<typeof options>;

function saddle(s: Term, scalars: Term, split: Split, { maxTpr, maxFpr, sharpness, gammaPenalty }: Options): Term {
  const [a, b, gamma, sPos, sNeg] = [0, 1, 2, 3, 4].map((k) => scalars.pick([k]));
  const [high, low] = [s.pick(split.positives), s.pick(split.negatives)];
  const slope = gamma.plus(1).times(2);
  const gains = high.times(slope).minus(high.minus(a).squared());
  const costs = low.times(slope).plus(low.minus(b).squared());
  return sNeg
    .minus(sPos)
    .plus(gains.minus(sPos).map(softRamp(sharpness)).mean(), -1 / maxTpr)
    .plus(costs.minus(sNeg).map(softRamp(sharpness)).mean(), 1 / maxFpr)
    .plus(gamma.squared(), -1 - gammaPenalty);
}

/** Alternates between the thresholds, the means of the rows that they select, and gamma, until these settle. */
function stationaryScalars(s: Float64Array, split: Split, given: Options): number[] {
  const { sharpness } = given;
  const sides = [
    { scores: Float64Array.from(split.positives, (row) => s[row]), sign: -1, target: given.maxTpr },
    { scores: Float64Array.from(split.negatives, (row) => s[row]), sign: 1, target: given.maxFpr },
  ];
  const centres = sides.map(({ scores }) => mean(scores));
  const thresholds: number[] = [];
  const gammaOf = (): number => (centres[1] - centres[0]) / (1 + given.gammaPenalty);
  for (let sweep = 0, change = 1; sweep < 500 && change > 1e-13; sweep++) {
    change = 0;
    for (const [k, { scores, sign, target }] of sides.entries()) {
      const slope = 2 * (1 + gammaOf());
      const worths = scores.map((score) => slope * score + sign * (score - centres[k]) ** 2);
      thresholds[k] = solveThreshold(worths, softRamp(sharpness), target, 40 / sharpness, thresholds[k]);
      const weights = worths.map((worth) => sigmoid(sharpness * (worth - thresholds[k])));
      const centre = mean(weights.map((weight, i) => weight * scores[i])) / mean(weights);
      change += Math.abs(centre - centres[k]);
      centres[k] = centre;
    }
  }
  return [...centres, gammaOf(), ...thresholds];
}

/** "Lower-Left Partial AUC", equation 14, with the divisions by maxTpr and maxFpr that its identity needs. */
export const llpauc: ObjectiveDefinition = defineRisk({
  name: 'llpauc',
  summary: 'The head of a ranking, where some positives are noise.',
  options,
  // Leaving out 30% of a few dozen positives costs much of the AUC.
  taskDefaults: { maxTpr: 0.9, maxFpr: 0.2 },
  labels: 'classes',
  nonNegative: false,
  create: (given) => ({
    ...ranksClasses(given),
    risk(point) {
      const split = bothClasses(point);
      return withAuxiliaries(point, scoresOf(point, 'sigmoid'), {
        name: 'scalars',
        initial: [1, 0, 0, 0.5, 0.5],
        risk: (s, scalars) => saddle(s, scalars, split, given),
        solve: (s) => ({ values: stationaryScalars(s, split, given) }),
        advance(old, slopes) {
          const [a, b, gamma, sPos, sNeg] = [-1, -1, 1, 1, -1].map((sign, k) => old[k] + sign * given.lr * slopes[k]);
          const centres = [clip(a, 0, 1), clip(b, 0, 1)];
          return [...centres, clip(gamma, Math.max(-centres[0], centres[1] - 1), 1), sPos, sNeg];
        },
      });
    },
    figures: (point) => ({ llpaucNormalized: llpaucNormalized(scoresOf(point).values, point.batch.labels, given) }),
  }),
});
