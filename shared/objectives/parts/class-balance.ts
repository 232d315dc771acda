/**
 * Under a pooled objective a row counts in inverse proportion to its class's share of all rows, so a client with only
 * positives would have a far larger loss and move than one with only negatives. Where weights are learned that would look like
 * harm. Each client then divides its risk by its rows' mean weight, and the coordinator multiplies its share by as much.
 */
import { sum } from '../../math/vectors.js';
import type { Batch, Pool, PoolContribution, PoolExchange } from '../objective.js';
import { sampleClasses } from './samplers.js';
import { type ClassSplit, datasetClasses, sourceClasses } from './splits.js';

/** The share of positives among all clients' rows, as a pool states it. */
type PriorOf = (pool: Pool) => number;

function unscaledWeights({ positives, rows }: ClassSplit, prior: number): number[] {
  const own = positives.length / rows.length;
  return [own / prior, (1 - own) / (1 - prior)];
}

/** The factors on a client's mean over its positives, and on that over its negatives. */
export function pooledClassWeights(batch: Batch, prior: number): number[] {
  const weights = unscaledWeights(sourceClasses(batch), prior);
  return batch.pool?.balanced ? weights.map((weight) => (2 * weight) / sum(weights)) : weights;
}

/** What a contribution's sender has divided its risk by. A client of an earlier release divides by nothing. */
export function rowWeightOf(pool: Pool | undefined): number {
  const claimed = pool?.rowWeight?.[0] ?? 1;
  return claimed > 0 && Number.isFinite(claimed) ? claimed : 1;
}

export function withClassBalance(exchange: PoolExchange, priorOf: PriorOf): PoolExchange {
  const isBalanced = (pool: Pool | undefined): pool is Pool =>
    pool?.balanced !== undefined && priorOf(pool) > 0 && priorOf(pool) < 1;
  return {
    ...exchange,
    // Drawn so, a row weighs the same in every client's batch, and scores can be compared by label.
    sampler: (pool) =>
      isBalanced(pool)
        ? (data, size, random) => {
            const weights = unscaledWeights(datasetClasses(data), priorOf(pool));
            return sampleClasses(datasetClasses(data), size, weights[0] / sum(weights), random);
          }
        : undefined,
    contribute(point, state) {
      const { pool } = point.batch;
      const own = exchange.contribute(point, state);
      if (!isBalanced(pool)) return own;
      return {
        ...own,
        rowWeight: Float32Array.of(sum(unscaledWeights(sourceClasses(point.batch), priorOf(pool))) / 2),
      };
    },
    merge(contributions: readonly PoolContribution[], previous) {
      const merged = exchange.merge(contributions, previous);
      const isWeighted = contributions.some(({ weight }) => weight !== undefined);
      return merged && isWeighted ? { ...merged, balanced: Float32Array.of(1) } : merged;
    },
  };
}
