import { descending } from '../math/statistics.js';
import { checkScores, checkTopK } from './checks.js';

export function gainOf(relevance: number): number {
  return 2 ** relevance - 1;
}

/** Tied items share the mean discount of their positions. */
export function dcg(scores: ArrayLike<number>, relevance: ArrayLike<number>, k: number): number {
  const order = descending(scores);
  let [total, gains, discounts, tied] = [0, 0, 0, 0];
  for (const [rank, item] of order.entries()) {
    gains += gainOf(relevance[item]);
    discounts += rank < k ? 1 / Math.log2(2 + rank) : 0;
    tied++;
    if (scores[item] === scores[order[rank + 1]]) continue;
    total += (gains * discounts) / tied;
    [gains, discounts, tied] = [0, 0, 0];
  }
  return total;
}

/**
 * The normalised discounted cumulative gain of one list, with the gain 2^relevance - 1; null if nothing is
 * relevant.
 */
export function ndcg(
  scores: ArrayLike<number>,
  relevance: ArrayLike<number>,
  options: { k?: number | null } = {},
): number | null {
  const k = options.k ?? Number.POSITIVE_INFINITY;
  checkScores(scores, relevance);
  checkTopK(k);
  const ideal = dcg(relevance, relevance, k);
  return ideal > 0 ? dcg(scores, relevance, k) / ideal : null;
}
