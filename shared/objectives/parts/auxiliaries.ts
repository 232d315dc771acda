import { SteelyardError } from '../../errors.js';
import { indices } from '../../math/vectors.js';
import type { Point } from '../objective.js';
import { differentiate } from './derivatives.js';
import type { Place } from './memory.js';
import { Term } from './term.js';

export interface Solution {
  readonly values: ArrayLike<number>;
  /** Those that rest on a bound. */
  readonly pinned?: readonly boolean[];
}

/** Numbers a beside the weights, in which a risk F(x, a) is minimised or maximised. */
export interface Stationary {
  risk(x: Term, a: Term): Term;
  solve(x: Float64Array): Solution;
  /** Whether F_aa is diagonal. */
  readonly separable?: boolean;
}

export interface Auxiliaries extends Stationary {
  readonly name: string;
  readonly initial: readonly number[];
  /** By default they belong to the data as a whole. */
  readonly place?: Place;
  advance(values: Float64Array, slopes: Float64Array): ArrayLike<number>;
}

/** A pivot below this means that F is flat in that auxiliary, which then stays where it is. */
const FLAT = 1e-12;

/** Gauss-Jordan elimination with partial pivoting on rows that end in their right-hand side. */
function solveLinear(rows: number[][]): number[] {
  const unused = new Set(rows);
  const pivots = rows.map((_, column) => {
    const pivot = [...unused].reduce((a, b) => (Math.abs(b[column]) > Math.abs(a[column]) ? b : a));
    if (!(Math.abs(pivot[column]) > FLAT)) return undefined;
    unused.delete(pivot);
    for (const row of rows) {
      const factor = row === pivot ? 0 : row[column] / pivot[column];
      for (let k = 0; k < row.length; k++) row[k] -= factor * pivot[k];
    }
    return pivot;
  });
  return pivots.map((pivot, column) => (pivot ? pivot[rows.length] / pivot[column] : 0));
}

/** How the solution moves along x's tangents: -F_aa^-1 F_ax v. */
function drift(x: Term, { risk, separable }: Stationary, { values, pinned }: Solution): ArrayLike<number> {
  const count = values.length;
  const probe = (alongX: Float64Array | undefined, alongA: (index: number) => number): Float64Array => {
    const a = Term.variable(values, indices(count).map(alongA));
    const input = alongX ? Term.variable(x.values, alongX) : Term.of(x.values);
    return differentiate(risk(input, a))
      .product(a)
      .map((entry, i) => (pinned?.[i] ? 0 : entry));
  };
  const pressure = probe(x.tangents, () => 0);
  if (separable || count === 1) {
    return probe(undefined, () => 1).map((bend, i) => (Math.abs(bend) > FLAT ? -pressure[i] / bend : 0));
  }
  const column = (i: number): Float64Array => probe(undefined, (k) => Number(k === i && !pinned?.[i]));
  return solveLinear(Array.from(pressure, (entry, i) => [...column(i), -entry]));
}

/**
 * F at the stationary a. There the slope in a is 0, so a adds nothing to the gradient; but it moves with the weights,
 * which makes the Hessian F_xx - F_xa F_aa^-1 F_ax. Freezing a would give another matrix.
 */
export function eliminate(x: Term, stationary: Stationary): Term {
  const solution = stationary.solve(x.values);
  const { values } = solution;
  return stationary.risk(x, x.tangents ? Term.variable(values, drift(x, stationary, solution)) : Term.of(values));
}

/** F with auxiliaries that follow w if it is longer than the model, else are stepped in the state, else are solved. */
export function withAuxiliaries(point: Point, x: Term, auxiliaries: Auxiliaries): Term {
  const { name, initial, risk, advance, place = { scope: 'whole', ids: indices(initial.length) } } = auxiliaries;
  const { free, memory } = point;
  if (free && free.length !== initial.length) {
    throw new SteelyardError(`w may end in ${initial.length} numbers beyond the model's, not ${free.length}.`);
  }
  if (free) return risk(x, free);
  return memory ? risk(x, memory.variable(name, place, initial, advance)) : eliminate(x, auxiliaries);
}
