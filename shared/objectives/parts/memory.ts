import { SteelyardError } from '../../errors.js';
import type { PlainState, PlainValue } from '../../plain-state.js';
import type { Derivatives } from './derivatives.js';
import { Term } from './term.js';

/** Whose numbers are meant: those of some rows, of some groups, or of the data as a whole. */
export interface Place {
  readonly scope: 'rows' | 'groups' | 'whole';
  readonly ids: ArrayLike<number>;
  /** How many owners there are, sampled or not. */
  readonly among?: number;
}

/** One number for each id, by name. NaN marks an id that is unseen. */
export type Tables = Record<string, Float64Array>;

const MOST_IDS = 2 ** 26;

export const WHOLE: Place = { scope: 'whole', ids: [0] };

export function tablesOf(state: PlainState, scope: Place['scope']): Tables | undefined {
  return state[scope] as Tables | undefined;
}

/** An objective's state as one evaluation sees it. Reads show the state before the step; writes wait for `commit`. */
export class Memory {
  /** Steps committed so far. */
  readonly step: number;
  /** Whether a round has passed without this client. */
  readonly returning: boolean;
  /** Set while the batch is evaluated at the previous weights, which only fills `before`. */
  lookingBack = false;
  /** What each tracker was shown at the previous weights. */
  readonly before: Map<string, Float64Array> = new Map();
  private readonly writes: (() => void)[] = [];
  private readonly variables: ((derivatives: Derivatives) => void)[] = [];

  constructor(
    private readonly state: PlainState,
    private readonly round?: number,
  ) {
    this.step = Number(state.step ?? 0);
    this.returning = round !== undefined && round > Number(state.round ?? round) + 1;
  }

  /** Unseen entries come back as `initial`, which may give one number for each id. */
  read(name: string, { scope, ids }: Place, initial: number | readonly number[] = Number.NaN): Float64Array {
    const table = tablesOf(this.state, scope)?.[name];
    const values = new Float64Array(ids.length);
    for (let i = 0; i < ids.length; i++) {
      if (!(Number.isInteger(ids[i]) && ids[i] >= 0 && ids[i] < MOST_IDS)) {
        throw new SteelyardError(`The ids of ${scope} must be whole numbers from 0 to ${MOST_IDS - 1}, not ${ids[i]}.`);
      }
      const kept = table?.[ids[i]] ?? Number.NaN;
      values[i] = Number.isNaN(kept) ? (typeof initial === 'number' ? initial : initial[i]) : kept;
    }
    return values;
  }

  /** As `read`, but entries last visited more than `maxAge` rounds ago are unseen. */
  recall(name: string, place: Place, maxAge?: number): Float64Array {
    const values = this.read(name, place);
    if (maxAge === undefined) return values;
    const now = this.round ?? this.step;
    const visits = this.read(`${name}Round`, place);
    this.write(`${name}Round`, place, new Float64Array(values.length).fill(now));
    return values.map((value, i) => (now - visits[i] > maxAge ? Number.NaN : value));
  }

  write(name: string, { scope, ids }: Place, values: ArrayLike<number>): void {
    if (this.lookingBack) return;
    this.writes.push(() => {
      const tables = tablesOf(this.state, scope) ?? {};
      this.state[scope] = tables;
      let length = tables[name]?.length ?? 0;
      for (let i = 0; i < ids.length; i++) length = Math.max(length, ids[i] + 1);
      if (length !== tables[name]?.length) {
        const grown = new Float64Array(length).fill(Number.NaN);
        grown.set(tables[name] ?? []);
        tables[name] = grown;
      }
      // An overflow must not outlive its step: it is stored as unseen.
      for (let i = 0; i < ids.length; i++) tables[name][ids[i]] = Number.isFinite(values[i]) ? values[i] : Number.NaN;
    });
  }

  /** A vector in the space of the weights. */
  vector(name: string): Float32Array | undefined {
    return this.state[name] as Float32Array | undefined;
  }

  keep(name: string, value: PlainValue): void {
    this.writes.push(() => {
      this.state[name] = value;
    });
  }

  /** Stored numbers that learn: `advance` is given them with the objective's slopes in them, and returns the next. */
  variable(
    name: string,
    place: Place,
    initial: number | readonly number[],
    advance: (values: Float64Array, slopes: Float64Array) => ArrayLike<number>,
  ): Term {
    const term = Term.variable(this.read(name, place, initial));
    if (!this.lookingBack) {
      this.variables.push(({ gradient }) => this.write(name, place, advance(term.values, gradient(term))));
    }
    return term;
  }

  /** Works out the next values of the variables. */
  settle(derivatives: Derivatives): void {
    for (const advance of this.variables.splice(0)) advance(derivatives);
  }

  /** An objective that remembered nothing leaves the state empty. */
  commit(): void {
    if (this.writes.length === 0) return;
    for (const write of this.writes.splice(0)) write();
    this.state.step = this.step + 1;
    if (this.round !== undefined) this.state.round = this.round;
  }
}
