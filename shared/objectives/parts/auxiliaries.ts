import { SteelyardError } from '../../errors.js';
import { indices } from '../../math/vectors.js';
import type { Point } from '../objective.js';
import { differentiate } from './derivatives.js';
import type { StateSlots } from './memory.js';
import { Term } from './term.js';

export interface Solution {
  readonly values: ArrayLike<number>;
  /** Marks the values that lie on a bound of their range. */
  readonly atBound?: readonly boolean[];
}

/** Auxiliary variables a, in which a risk F(x, a) is minimised or maximised. */
export interface InnerProblem {
  risk(x: Term, a: Term): Term;
  solve(x: Float64Array): Solution;
  /** Whether F_aa is diagonal. */
  readonly separable?: boolean;
}

export interface Auxiliaries extends InnerProblem {
  readonly name: string;
  readonly initial: readonly number[];
  /** Where they are stored. By default there is one set for the whole data. */
  readonly slots?: StateSlots;
  advance(values: Float64Array, gradient: Float64Array): ArrayLike<number>;
}

/** A pivot below this means that F is flat in that auxiliary, which then stays where it is. */
const MIN_PIVOT = 1e-12;

/** Gauss-Jordan elimination with partial pivoting on rows that end in their right-hand side. */
function solveLinear(rows: number[][]): number[] {
  const unused = new Set(rows);
  const pivots = rows.map((_, column) => {
    const pivot = [...unused].reduce((a, b) => (Math.abs(b[column]) > Math.abs(a[column]) ? b : a));
    if (!(Math.abs(pivot[column]) > MIN_PIVOT)) return undefined;
    unused.delete(pivot);
    for (const row of rows) {
      const factor = row === pivot ? 0 : row[column] / pivot[column];
      for (let k = 0; k < row.length; k++) row[k] -= factor * pivot[k];
    }
    return pivot;
  });
  return pivots.map((pivot, column) => (pivot ? pivot[rows.length] / pivot[column] : 0));
}

/** The derivative of the solution along x's tangents, by the implicit function theorem: -F_aa^-1 F_ax v. */
function solutionTangent(x: Term, { risk, separable }: InnerProblem, { values, atBound }: Solution): ArrayLike<number> {
  const count = values.length;
  const hessianProduct = (alongX: Float64Array | undefined, alongA: (index: number) => number): Float64Array => {
    const a = Term.variable(values, indices(count).map(alongA));
    const input = alongX ? Term.variable(x.values, alongX) : Term.of(x.values);
    return differentiate(risk(input, a))
      .product(a)
      .map((entry, i) => (atBound?.[i] ? 0 : entry));
  };
  const mixedProduct = hessianProduct(x.tangents, () => 0);
  if (separable || count === 1) {
    return hessianProduct(undefined, () => 1).map((secondDerivative, i) =>
      Math.abs(secondDerivative) > MIN_PIVOT ? -mixedProduct[i] / secondDerivative : 0,
    );
  }
  const column = (i: number): Float64Array => hessianProduct(undefined, (k) => Number(k === i && !atBound?.[i]));
  return solveLinear(Array.from(mixedProduct, (entry, i) => [...column(i), -entry]));
}

/**
 * F at the stationary a. The gradient in a is 0 there, so a adds nothing to the gradient in x. But a moves with the
 * weights, which makes the Hessian F_xx - F_xa F_aa^-1 F_ax. Freezing a would give a different matrix.
 */
export function eliminateAuxiliaries(x: Term, problem: InnerProblem): Term {
  const solution = problem.solve(x.values);
  const { values } = solution;
  return problem.risk(x, x.tangents ? Term.variable(values, solutionTangent(x, problem, solution)) : Term.of(values));
}

/**
 * Evaluates F with its auxiliaries. They come from the end of w if it is longer than the model. Otherwise a training
 * step reads and updates them in the state, and an exact evaluation solves for them.
 */
export function withAuxiliaries(point: Point, x: Term, auxiliaries: Auxiliaries): Term {
  const { name, initial, risk, advance, slots = { scope: 'whole', ids: indices(initial.length) } } = auxiliaries;
  const { free, memory } = point;
  if (free && free.length !== initial.length) {
    throw new SteelyardError(`w may end in ${initial.length} numbers beyond the model's, not ${free.length}.`);
  }
  if (free) return risk(x, free);
  return memory ? risk(x, memory.variable(name, slots, initial, advance)) : eliminateAuxiliaries(x, auxiliaries);
}
