import { SteelyardError } from '../../errors.js';

/** A function of one number, with its first two derivatives. `index` is the number's place in its term. */
export type Curve = (x: number, index: number) => readonly [value: number, slope: number, bend: number];

export type Operand = Term | number | ArrayLike<number>;

type AddLinear = (from: Float64Array, into: Float64Array) => void;

/** The Jacobian J of a term in one of its inputs. Each method adds to `into`. */
export interface Link {
  readonly input: Term;
  /** J from */
  readonly push: AddLinear;
  /** J^T from */
  readonly pull: AddLinear;
  /** R{J}^T from, R being the derivative along the tangents; absent where J is constant. */
  readonly turn?: AddLinear;
}

function scaling(factors: Float64Array | number): AddLinear {
  return (from, into) => {
    if (typeof factors === 'number') for (let i = 0; i < from.length; i++) into[i] += factors * from[i];
    else for (let i = 0; i < from.length; i++) into[i] += factors[i] * from[i];
  };
}

function diagonal(input: Term, slopes: Float64Array | number, turns?: Float64Array): Link {
  const apply = scaling(slopes);
  return { input, push: apply, pull: apply, turn: turns && scaling(turns) };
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

const exponential: Curve = (x) => {
  const value = Math.exp(x);
  return [value, value, value];
};

/**
 * A float64 vector that remembers how it came from the network's outputs, so that an objective states its value alone
 * and gets an exact gradient and Hessian-vector product. A matrix is its rows, one run after another.
 * Of two operands, each entry of the shorter one stands for a run of the longer.
 */
export class Term {
  readonly links: readonly Link[];
  /** False for a constant. */
  readonly varies: boolean;
  /** The derivative along the product's direction; absent when only a gradient is wanted. */
  readonly tangents: Float64Array | undefined;

  constructor(
    readonly values: Float64Array,
    links: readonly Link[] = [],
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
    const links = parts.map((input): Link => {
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

  map(curve: Curve): Term {
    const { values: x, tangents } = this;
    const values = new Float64Array(x.length);
    const slopes = this.varies ? new Float64Array(x.length) : undefined;
    const turns = tangents && new Float64Array(x.length);
    for (let i = 0; i < x.length; i++) {
      const result = curve(x[i], i);
      values[i] = result[0];
      if (slopes) slopes[i] = result[1];
      if (turns) turns[i] = result[2] * tangents[i];
    }
    return new Term(values, slopes && [diagonal(this, slopes, turns)]);
  }

  /** The entries at these places, which may repeat. */
  pick(places: ArrayLike<number>): Term {
    const push: AddLinear = (from, into) => {
      for (let i = 0; i < places.length; i++) into[i] += from[places[i]];
    };
    const pull: AddLinear = (from, into) => {
      for (let i = 0; i < places.length; i++) into[places[i]] += from[i];
    };
    return this.linear(places.length, push, pull);
  }

  /** this + factor * other */
  plus(other: Operand, factor = 1): Term {
    const [a, b] = this.matched(other);
    const values = new Float64Array(a.length);
    for (let i = 0; i < values.length; i++) values[i] = a.values[i] + factor * b.values[i];
    return new Term(values, [diagonal(a, 1), diagonal(b, factor)]);
  }

  minus(other: Operand): Term {
    return this.plus(other, -1);
  }

  times(other: Operand): Term {
    if (typeof other === 'number') return this.linear(this.length, scaling(other), scaling(other));
    const [a, b] = this.matched(other);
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

  /** Other values with the same derivatives: u + g - stop(g). */
  shiftedTo(values: ArrayLike<number>): Term {
    return new Term(new Float64Array(values), [diagonal(this, 1)]);
  }

  private linear(length: number, push: AddLinear, pull: AddLinear): Term {
    const values = new Float64Array(length);
    push(this.values, values);
    return new Term(values, [{ input: this, push, pull }]);
  }

  private matched(operand: Operand): [Term, Term] {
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
