import { SteelyardError } from '../../errors.js';

/** A function of one number, with its first two derivatives. `index` is the number's position in its term. */
export type ScalarFunction = (
  x: number,
  index: number,
) => readonly [value: number, derivative: number, secondDerivative: number];

export type Operand = Term | number | ArrayLike<number>;

type AddLinear = (from: Float64Array, into: Float64Array) => void;

/** The Jacobian J of a term in one of its inputs. Each method adds to `into`. */
export interface TermInput {
  readonly input: Term;
  /** Adds J from: the Jacobian-vector product. */
  readonly push: AddLinear;
  /** Adds J^T from: the vector-Jacobian product. */
  readonly pull: AddLinear;
  /**
   * Adds R{J}^T from, the second-order term, where R is the derivative along the tangents. It is absent if J is
   * constant.
   */
  readonly turn?: AddLinear;
}

function scaling(factors: Float64Array | number): AddLinear {
  return (from, into) => {
    if (typeof factors === 'number') for (let i = 0; i < from.length; i++) into[i] += factors * from[i];
    else for (let i = 0; i < from.length; i++) into[i] += factors[i] * from[i];
  };
}

function diagonal(input: Term, derivatives: Float64Array | number, secondOrder?: Float64Array): TermInput {
  const apply = scaling(derivatives);
  return { input, push: apply, pull: apply, turn: secondOrder && scaling(secondOrder) };
}

function addRuns(from: Float64Array, into: Float64Array): void {
  const width = from.length / into.length;
  for (let run = 0, at = 0; run < into.length; run++) {
    let total = 0;
    for (const end = at + width; at < end; at++) total += from[at];
    into[run] += total;
  }
}

function addRepeats(from: Float64Array, into: Float64Array): void {
  const width = into.length / from.length;
  for (let run = 0, at = 0; run < from.length; run++) {
    for (const end = at + width; at < end; at++) into[at] += from[run];
  }
}

const exponential: ScalarFunction = (x) => {
  const value = Math.exp(x);
  return [value, value, value];
};

/**
 * A float64 vector with automatic differentiation: an objective computes only its value, and gets an exact gradient and
 * Hessian-vector product. A matrix is stored row-major, and each row is called a run. When two operands differ in
 * length, each entry of the shorter is broadcast over a run of the longer.
 */
export class Term {
  readonly links: readonly TermInput[];
  /** False for a constant. */
  readonly varies: boolean;
  /** The derivative along the product's direction; absent when only a gradient is wanted. */
  readonly tangents: Float64Array | undefined;

  constructor(
    readonly values: Float64Array,
    links: readonly TermInput[] = [],
    leaf?: { readonly tangents?: Float64Array },
  ) {
    this.links = links.filter(({ input }) => input.varies);
    this.varies = leaf !== undefined || this.links.length > 0;
    this.tangents = leaf?.tangents;
    for (const { input, push } of this.links) {
      if (input.tangents === undefined) continue;
      this.tangents ??= new Float64Array(values.length);
      push(input.tangents, this.tangents);
    }
  }

  /** A constant, unless it is a term already. */
  static of(operand: Operand): Term {
    if (operand instanceof Term) return operand;
    return new Term(typeof operand === 'number' ? Float64Array.of(operand) : new Float64Array(operand));
  }

  static variable(values: ArrayLike<number>, tangents?: ArrayLike<number>): Term {
    return new Term(new Float64Array(values), [], { tangents: tangents && new Float64Array(tangents) });
  }

  static concat(parts: readonly Term[]): Term {
    const values = new Float64Array(parts.reduce((total, part) => total + part.length, 0));
    let filled = 0;
    const links = parts.map((input): TermInput => {
      const start = filled;
      values.set(input.values, start);
      filled += input.length;
      return {
        input,
        push: (from, into) => into.set(from, start),
        pull(from, into) {
          for (let i = 0; i < into.length; i++) into[i] += from[start + i];
        },
      };
    });
    return new Term(values, links);
  }

  get length(): number {
    return this.values.length;
  }

  map(fn: ScalarFunction): Term {
    const { values: x, tangents } = this;
    const values = new Float64Array(x.length);
    const derivatives = this.varies ? new Float64Array(x.length) : undefined;
    const secondOrder = tangents && new Float64Array(x.length);
    for (let i = 0; i < x.length; i++) {
      const result = fn(x[i], i);
      values[i] = result[0];
      if (derivatives) derivatives[i] = result[1];
      if (secondOrder) secondOrder[i] = result[2] * tangents[i];
    }
    return new Term(values, derivatives && [diagonal(this, derivatives, secondOrder)]);
  }

  /** Gathers the entries at these indices, which may repeat. */
  pick(indices: ArrayLike<number>): Term {
    const push: AddLinear = (from, into) => {
      for (let i = 0; i < indices.length; i++) into[i] += from[indices[i]];
    };
    const pull: AddLinear = (from, into) => {
      for (let i = 0; i < indices.length; i++) into[indices[i]] += from[i];
    };
    return this.linear(indices.length, push, pull);
  }

  /** this + factor * other */
  plus(other: Operand, factor = 1): Term {
    const [a, b] = this.broadcast(other);
    const values = new Float64Array(a.length);
    for (let i = 0; i < values.length; i++) values[i] = a.values[i] + factor * b.values[i];
    return new Term(values, [diagonal(a, 1), diagonal(b, factor)]);
  }

  minus(other: Operand): Term {
    return this.plus(other, -1);
  }

  times(other: Operand): Term {
    if (typeof other === 'number') return this.linear(this.length, scaling(other), scaling(other));
    const [a, b] = this.broadcast(other);
    const values = new Float64Array(a.length);
    for (let i = 0; i < values.length; i++) values[i] = a.values[i] * b.values[i];
    return new Term(values, [diagonal(a, b.values, b.tangents), diagonal(b, a.values, a.tangents)]);
  }

  over(other: Operand): Term {
    return this.times(Term.of(other).map((x) => [1 / x, -1 / (x * x), 2 / (x * x * x)]));
  }

  squared(): Term {
    return this.map((x) => [x * x, 2 * x, 2]);
  }

  exp(): Term {
    return this.map(exponential);
  }

  /** The sum of each run of `width` entries. */
  sum(width: number = this.length): Term {
    return this.linear(width === 0 ? 1 : this.length / width, addRuns, addRepeats);
  }

  /** The mean of each run of `width` entries; 0 for no entries at all. */
  mean(width: number = this.length): Term {
    return this.sum(width).times(1 / Math.max(1, width));
  }

  /** log mean exp of each run of `width` entries, without overflow. */
  logMeanExp(width: number = this.length): Term {
    const tops = new Float64Array(this.length / width).fill(Number.NEGATIVE_INFINITY);
    for (let run = 0, at = 0; run < tops.length; run++) {
      for (const end = at + width; at < end; at++) tops[run] = Math.max(tops[run], this.values[at]);
    }
    const totals = this.minus(tops).exp().sum(width);
    return totals.map((x, run) => [Math.log(x / width) + tops[run], 1 / x, -1 / (x * x)]);
  }

  /** Replaces the values and keeps the derivatives, like a straight-through estimator: u + g - stop(g). */
  shiftedTo(values: ArrayLike<number>): Term {
    return new Term(new Float64Array(values), [diagonal(this, 1)]);
  }

  private linear(length: number, push: AddLinear, pull: AddLinear): Term {
    const values = new Float64Array(length);
    push(this.values, values);
    return new Term(values, [{ input: this, push, pull }]);
  }

  private broadcast(operand: Operand): [Term, Term] {
    const other = Term.of(operand);
    if (other.length === this.length) return [this, other];
    const length = this.length === 0 ? 0 : Math.max(this.length, other.length);
    if (length > 0 && length % Math.min(this.length, other.length) !== 0) {
      throw new SteelyardError(`The objective combines ${this.length} numbers with ${other.length}.`);
    }
    const spread = (term: Term): Term => (term.length === length ? term : term.linear(length, addRepeats, addRuns));
    return [spread(this), spread(other)];
  }
}
