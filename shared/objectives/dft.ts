import * as z from 'zod';
import { count, positive } from '../components/fields.js';
import type { TokenRow } from '../data/language/rows.js';
import { type Completion, complete } from '../data/language/sampling.js';
import type { Network } from '../engines/network.js';
import { SteelyardError } from '../errors.js';
import { Random } from '../math/random.js';
import { sum } from '../math/vectors.js';
import { defineObjective, type ObjectiveDefinition } from './objective.js';
import { type LanguageMethod, languageObjective, languageOptions } from './parts/completions.js';
import { rowSlots } from './parts/splits.js';
import { Term } from './parts/term.js';
import { averageOptions, logEma, trackLog } from './parts/trackers.js';

/** By the starting model's weights. */
const pools: WeakMap<Float32Array, Map<string, Completion>> = new WeakMap();

/**
 * The chosen entries of each row's pool of answers from the starting model. An entry depends only on that model, the
 * prompt and its index. So it is drawn when it is first needed, and is the same after a restart.
 */
async function poorAnswers(
  network: Network,
  reference: Float32Array,
  rows: readonly TokenRow[],
  choose: () => Iterable<number>,
): Promise<Completion[][]> {
  const pool = pools.get(reference) ?? new Map<string, Completion>();
  pools.set(reference, pool);
  const wanted = rows.map((row) => Array.from(choose(), (index) => ({ row, key: `${index} ${row.prompt}` })));
  const missing = wanted.flat().filter(({ key }) => !pool.has(key));
  const requests = missing.map(({ row, key }) => ({ ...row, random: new Random('poor answer', key) }));
  for (const [i, answer] of (await complete(network, reference, requests)).entries()) pool.set(missing[i].key, answer);
  return wanted.map((own) => own.map(({ key }) => pool.get(key) as Completion));
}

/** -s(y) + tau log mean exp(s(y') / tau) / P(y'), for y' from the starting model P. Yang's book, Algorithm 36. */
export const dft: ObjectiveDefinition = defineObjective({
  name: 'dft',
  summary: "Fine-tunes a language model toward the rows' answers, and away from the starting model's own.",
  options: {
    ...languageOptions,
    pool: count(8, "The starting model's answers that are kept for each prompt.", 1024),
    samples: z.int().min(0).default(2).describe('Those of them in one step. With 0 this is supervised fine-tuning.'),
    temperature: positive(1, 'Lower focuses on the poor answers that have become likeliest.'),
    perToken: z.boolean().default(false).describe("Scores an answer by the mean of its tokens' log-likelihoods."),
    ...averageOptions,
  },
  labels: 'none',
  nonNegative: false,
  create(options) {
    const { pool, samples, temperature, perToken } = options;
    const scoreOf = ({ tokens }: { tokens: Term }): Term => (perToken ? tokens.mean() : tokens.sum());
    const method: LanguageMethod = {
      async answers(rows, { reference, seed }, network) {
        if (!reference) throw new SteelyardError('The objective "dft" needs the starting model as `reference`.');
        const random = new Random(seed ?? 0, 'pool');
        // Outside training the whole pool counts.
        const size = seed === undefined && samples > 0 ? pool : samples;
        const poor = await poorAnswers(network, reference, rows, () => random.sample(pool, size));
        return rows.map((row, i) => [{ ...row, logProbabilities: [] }, ...poor[i]]);
      },
      risk(point, prompts) {
        const good = Term.concat(prompts.map(([answer]) => scoreOf(answer)));
        const poor = prompts.flatMap((own) => own.slice(1));
        if (poor.length === 0) return good.mean().times(-1);
        const logMeans = Term.concat(poor.map(scoreOf))
          .times(1 / temperature)
          .minus(poor.map(({ logProbabilities }) => sum(logProbabilities)))
          .logMeanExp(poor.length / prompts.length);
        const logU = trackLog(point, 'logU', rowSlots(point.batch, [...prompts.keys()]), logMeans, logEma(options));
        return logU.times(temperature).minus(good).mean();
      },
      metrics: ([answer]) => ({ answerLoss: -sum(answer.tokens.values) }),
    };
    return languageObjective(options, method, { reference: true });
  },
});
