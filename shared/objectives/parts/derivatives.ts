import { topologicalOrder } from '../../math/topological-order.js';
import type { Term } from './term.js';

/** The derivatives of a scalar with respect to every term that it was computed from. */
export interface Derivatives {
  gradient(term: Term): Float64Array;
  /** The Hessian times the tangents. */
  product(term: Term): Float64Array;
  reaches(term: Term): boolean;
}

function zerosByTerm(): (term: Term) => Float64Array {
  const arrays = new Map<Term, Float64Array>();
  return (term) => {
    const array = arrays.get(term) ?? new Float64Array(term.length);
    arrays.set(term, array);
    return array;
  };
}

/** One reverse pass, carrying Pearlmutter's R-operator along where the terms have tangents. */
export function differentiate(root: Term): Derivatives {
  const gradient = zerosByTerm();
  const product = zerosByTerm();
  gradient(root)[0] = 1;
  const terms = topologicalOrder(root, (term) => term.links.map(({ input }) => input));
  for (const term of [...terms].reverse()) {
    for (const { input, pull, turn } of term.links) {
      pull(gradient(term), gradient(input));
      if (root.tangents === undefined) continue;
      pull(product(term), product(input));
      turn?.(gradient(term), product(input));
    }
  }
  return { gradient, product, reaches: (term) => terms.has(term) };
}
