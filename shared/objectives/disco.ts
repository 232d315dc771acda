import * as z from 'zod';
import { nonNegative, positive } from '../components/fields.js';
import { complete } from '../data/language/sampling.js';
import { SteelyardError } from '../errors.js';
import { Random } from '../math/random.js';
import { mean } from '../math/vectors.js';
import { defineObjective, type ObjectiveDefinition } from './objective.js';
import { type LanguageMethod, languageObjective, languageOptions, type ScoredSamples } from './parts/completions.js';
import { pairwiseDifferences } from './parts/pairs.js';
import { squaredHinge } from './parts/scalar-functions.js';
import { surrogateNeeds, surrogateOf, surrogateOptions } from './parts/surrogates.js';
import { Term } from './parts/term.js';

const { scores: _scores, ...pairOptions } = surrogateOptions;

const shareRight = (samples: ScoredSamples): number => mean(samples.map(({ isRight }) => Number(isRight)));

/** KL(old, new) for one token, as the mean of r - 1 - log r with r = new / old, which is unbiased and never negative. */
function divergence(samples: ScoredSamples): Term {
  const old = samples.flatMap(({ logProbabilities }) => logProbabilities);
  const logRatios = Term.concat(samples.map(({ tokens }) => tokens)).minus(old);
  return logRatios.exp().minus(logRatios).minus(1).mean();
}

/** Each prompt's right samples against its wrong ones, within a trust region. Yang's book, (6.81), (6.82) and (6.85). */
export const disco: ObjectiveDefinition = defineObjective({
  name: 'disco',
  summary: 'Samples answers from a language model, and ranks the right ones above the wrong ones.',
  options: {
    ...languageOptions,
    samples: z.int().min(2).max(1024).default(8).describe('Answers that are drawn for each prompt of a batch.'),
    risk: z.enum(['auc', 'pauc-one-way']).default('pauc-one-way').describe("What is taken of a prompt's pairs."),
    temperature: positive(1, 'For pauc-one-way: lower focuses on the likeliest wrong answers.'),
    ...pairOptions,
    surrogate: pairOptions.surrogate.unwrap().default('logistic').describe('The loss of one pair.'),
    maxKl: nonNegative(0.05, "KL divergence from the round's model, for one token, that costs nothing."),
    penalty: nonNegative(10, 'Factor on the square of any more.'),
  },
  labels: 'none',
  nonNegative: false,
  create(options) {
    const { samples, temperature, maxKl, penalty } = options;
    const pairLoss = surrogateOf(options);
    const promptRisk = (own: ScoredSamples): Term => {
      const [right, wrong] = [true, false].map((outcome) =>
        Term.concat(own.filter(({ isRight }) => isRight === outcome).map(({ tokens }) => tokens.mean())),
      );
      if (right.length === 0 || wrong.length === 0) return Term.of(0);
      const losses = pairwiseDifferences(right, wrong).map(pairLoss);
      if (options.risk === 'auc') return losses.mean();
      return losses.over(temperature).logMeanExp(wrong.length).mean().times(temperature);
    };
    const method: LanguageMethod = {
      async answers(rows, { roundWeights, seed = 0 }, network) {
        if (!roundWeights) throw new SteelyardError('The objective "disco" needs `roundWeights` to sample from.');
        const requests = rows.flatMap((row) =>
          Array.from({ length: samples }, (_, index) => ({ ...row, random: new Random(seed, index, ...row.prompt) })),
        );
        const drawn = await complete(network, roundWeights, requests);
        return rows.map((_, i) => drawn.slice(i * samples, (i + 1) * samples));
      },
      risk({ batch }, prompts) {
        // A constant makes the value, where the samples were drawn, the share that are wrong. The pairs' own loss would
        // be at its best, 0, for a model or a site with no right sample.
        const shifted = (own: ScoredSamples): Term =>
          promptRisk(own)
            .minus(promptRisk(own.map((sample) => ({ ...sample, tokens: Term.of(sample.logProbabilities) }))))
            .plus(1 - shareRight(own));
        const risk = Term.concat(prompts.map(shifted)).mean();
        // The trust region is for a client's local steps.
        if (batch.round === undefined) return risk;
        return risk.plus(divergence(prompts.flat()).map(squaredHinge(-maxKl)), penalty);
      },
      metrics: (own) => ({ sampledAccuracy: shareRight(own) }),
    };
    return languageObjective(options, method, surrogateNeeds(options));
  },
});
