/** Pairs across clients through shared scores. The idea is FeDXL's. */

import * as z from 'zod';
import { count } from '../../components/fields.js';
import { clip } from '../../math/scalars.js';
import type { Objective, Point, Pool, PoolContribution, PoolExchange } from '../objective.js';
import { pooledClassWeights, withClassBalance } from './class-balance.js';
import { pairwiseDifferences } from './pairs.js';
import { type Scores, scoresOf } from './scores.js';
import { sourceClasses, splitByClass } from './splits.js';
import { type ScalarFunction, Term } from './term.js';

export const scorePoolOptions = {
  scope: z
    .enum(['local', 'score-pool'])
    .default('local')
    .describe("score-pool pairs rows across clients, and shows single rows' scores with their labels to everyone."),
  poolSize: count(128, 'Most scores of each class in the pool.', 1024),
};

interface PoolOptions {
  readonly scope: 'local' | 'score-pool';
  readonly poolSize: number;
  readonly scores: Scores;
}

const CLASSES = ['positives', 'negatives'] as const;
/** Raw scores are limited to this size, because a single larger one could dominate a sum of exponentials. */
const MAX_RAW_SCORE = 100;
/** For how many rounds a class's scores are kept while no client sends new ones. */
const MAX_AGE = 10;

function isValid({ rows, pool }: PoolContribution, { scores, poolSize }: PoolOptions): boolean {
  const inRange = (s: number): boolean => (scores === 'raw' ? Math.abs(s) <= MAX_RAW_SCORE : s >= 0 && s <= 1);
  const { counts } = pool;
  if (!(counts?.length === 2 && counts.every((held) => held >= 0) && counts[0] + counts[1] <= rows * 1.001))
    return false;
  return CLASSES.every((name) => pool[name]?.length <= 2 * poolSize && pool[name].every(inRange));
}

/**
 * Evenly spaced quantiles of the clients' scores, each weighted by the rows it stands for. Sorted, they hide who
 * sent them.
 */
function quantiles(pools: readonly Pool[], index: number, size: number): Float32Array {
  const name = CLASSES[index];
  const entries = pools
    .flatMap((pool) => Array.from(pool[name], (score) => ({ score, weight: pool.counts[index] / pool[name].length })))
    .filter(({ weight }) => weight > 0)
    .sort((a, b) => a.score - b.score);
  const drawn = new Float32Array(Math.min(size, entries.length));
  const stride = entries.reduce((total, { weight }) => total + weight, 0) / drawn.length;
  let [passed, filled] = [0, 0];
  for (const { score, weight } of entries) {
    passed += weight;
    while (filled < drawn.length && (filled + 0.5) * stride <= passed) drawn[filled++] = score;
  }
  return drawn;
}

function priorOf({ counts }: Pool): number {
  return counts[0] / (counts[0] + counts[1]);
}

function scorePool(options: PoolOptions): PoolExchange {
  return {
    rows: options.poolSize,
    contribute(point) {
      const { values } = scoresOf(point, options.scores);
      const [own, whole] = [splitByClass(point.batch), sourceClasses(point.batch)];
      const bounded = (row: number): number => clip(values[row], -MAX_RAW_SCORE, MAX_RAW_SCORE);
      return {
        positives: Float32Array.from(own.positives.slice(0, 2 * options.poolSize), bounded),
        negatives: Float32Array.from(own.negatives.slice(0, 2 * options.poolSize), bounded),
        counts: Float32Array.of(whole.positives.length, whole.negatives.length),
      };
    },
    merge(contributions, previous) {
      const pools = contributions
        .filter((given) => isValid(given, options))
        .map(({ pool, weight = 1 }): Pool => ({ ...pool, counts: pool.counts.map((held) => weight * held) }));
      const merged: Record<string, Float32Array> = { counts: new Float32Array(2), ages: new Float32Array(2) };
      for (const [index, name] of CLASSES.entries()) {
        merged[name] = quantiles(pools, index, options.poolSize);
        merged.counts[index] = pools.reduce((total, { counts }) => total + counts[index], 0);
        if (merged[name].length > 0 || !(previous && previous.ages[index] < MAX_AGE)) continue;
        merged[name] = previous[name];
        merged.counts[index] = previous.counts[index];
        merged.ages[index] = previous.ages[index] + 1;
      }
      return merged;
    },
  };
}

/**
 * The risk of pairs between a client's own rows and constant scores from the pool. The clients' gradients, averaged by
 * rows, are the gradient of the pooled risk. With a `temperature` each positive's pairs are combined by a soft maximum.
 */
function pooledRisk(point: Point, pool: Pool, scores: Scores, pairLoss: ScalarFunction, temperature?: number): Term {
  const s = scoresOf(point, scores);
  const own = splitByClass(point.batch);
  const [positives, negatives] = [Term.of(pool.positives), Term.of(pool.negatives)];
  const lossesOf = (anchors: Term, others: Term): Term =>
    pairwiseDifferences(anchors, others)
      .map(pairLoss)
      .times(1 / (temperature ?? 1));
  const combined = (anchors: Term): Term => {
    const losses = lossesOf(anchors, negatives);
    return temperature ? losses.logMeanExp(negatives.length) : losses.mean(negatives.length);
  };
  const ownEnds = [combined(s.pick(own.positives)).mean(), Term.of(0)];
  if (own.negatives.length > 0) {
    const losses = lossesOf(positives, s.pick(own.negatives));
    // A negative far above the pool's is given the weight that it would have as one of them.
    const cap = Math.log(negatives.length);
    const weighted: ScalarFunction = (x) =>
      x < cap ? [Math.exp(x), Math.exp(x), Math.exp(x)] : [Math.exp(cap) * (1 + x - cap), Math.exp(cap), 0];
    ownEnds[1] = (temperature ? losses.minus(combined(positives)).map(weighted) : losses).mean();
  }
  return Term.concat(ownEnds)
    .times(pooledClassWeights(point.batch, priorOf(pool)))
    .sum()
    .times(temperature ?? 1);
}

/** The `local` objective, or with the scope "score-pool" its form over all clients' rows. */
export function withScorePool(
  local: Objective,
  options: PoolOptions,
  pairLoss: ScalarFunction,
  temperature?: number,
): Objective {
  if (options.scope === 'local') return local;
  return {
    ...local,
    decline: undefined,
    pooling: withClassBalance(scorePool(options), priorOf),
    risk(point) {
      const { pool } = point.batch;
      if (pool && CLASSES.every((name) => pool[name]?.length > 0)) {
        return pooledRisk(point, pool, options.scores, pairLoss, temperature);
      }
      // Until the pool holds both classes, a round only gathers scores.
      return point.memory || point.batch.round !== undefined ? Term.of(0) : local.risk(point);
    },
  };
}
