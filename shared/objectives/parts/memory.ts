import { SteelyardError } from '../../errors.js';
import type { PlainState, PlainValue } from '../../plain-state.js';
import type { Derivatives } from './derivatives.js';
import { Term } from './term.js';

/** Selects entries of the tracked state: those of some rows, of some groups, of a graph's nodes, or of the data as a whole. */
export interface StateSlots {
  readonly scope: 'rows' | 'groups' | 'nodes' | 'whole';
  readonly ids: ArrayLike<number>;
  /** The total number of rows or groups that have such state, sampled or not. */
  readonly among?: number;
}

/** One number for each id, by name. NaN marks an id that is unseen. */
export type StateTables = Record<string, Float64Array>;

const MAX_IDS = 2 ** 26;

export const GLOBAL_SLOT: StateSlots = { scope: 'whole', ids: [0] };

export function tablesOf(state: PlainState, scope: StateSlots['scope']): StateTables | undefined {
  return state[scope] as StateTables | undefined;
}

/** An objective's state as one evaluation sees it. Reads show the state before the step; writes wait for `commit`. */
export class Memory {
  /** Steps committed so far. */
  readonly step: number;
  /** Whether this client missed a round since its last step. */
  readonly returning: boolean;
  /** Set while the batch is evaluated at the previous weights, which only fills `before`. */
  atPreviousWeights = false;
  /** Each tracker's input at the previous weights. */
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

  /** @deprecated Use `atPreviousWeights`. */
  get lookingBack(): boolean {
    return this.atPreviousWeights;
  }

  set lookingBack(value: boolean) {
    this.atPreviousWeights = value;
  }

  /** Reads stored values. Unseen entries are `initial`, which may have one number for each id. */
  read(name: string, { scope, ids }: StateSlots, initial: number | readonly number[] = Number.NaN): Float64Array {
    const table = tablesOf(this.state, scope)?.[name];
    const values = new Float64Array(ids.length);
    for (let i = 0; i < ids.length; i++) {
      if (!(Number.isInteger(ids[i]) && ids[i] >= 0 && ids[i] < MAX_IDS)) {
        throw new SteelyardError(`The ids of ${scope} must be whole numbers from 0 to ${MAX_IDS - 1}, not ${ids[i]}.`);
      }
      const kept = table?.[ids[i]] ?? Number.NaN;
      values[i] = Number.isNaN(kept) ? (typeof initial === 'number' ? initial : initial[i]) : kept;
    }
    return values;
  }

  /** As `read`, but entries last visited more than `maxAge` rounds ago are unseen. */
  recall(name: string, slots: StateSlots, maxAge?: number): Float64Array {
    const values = this.read(name, slots);
    if (maxAge === undefined) return values;
    const now = this.round ?? this.step;
    const visits = this.read(`${name}Round`, slots);
    this.write(`${name}Round`, slots, new Float64Array(values.length).fill(now));
    return values.map((value, i) => (now - visits[i] > maxAge ? Number.NaN : value));
  }

  write(name: string, { scope, ids }: StateSlots, values: ArrayLike<number>): void {
    if (this.atPreviousWeights) return;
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
      // A value that overflowed is stored as unseen, so that it cannot spoil later steps.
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

  /**
   * Stored variables that are learned. `advance` gets their values and the objective's gradient in them, and returns
   * the next values.
   */
  variable(
    name: string,
    slots: StateSlots,
    initial: number | readonly number[],
    advance: (values: Float64Array, gradient: Float64Array) => ArrayLike<number>,
  ): Term {
    const term = Term.variable(this.read(name, slots, initial));
    if (!this.atPreviousWeights) {
      this.variables.push(({ gradient }) => this.write(name, slots, advance(term.values, gradient(term))));
    }
    return term;
  }

  /** Computes the next values of the variables, which `commit` then stores. */
  settle(derivatives: Derivatives): void {
    for (const advance of this.variables.splice(0)) advance(derivatives);
  }

  /** Applies the pending writes. An objective that wrote nothing leaves the state empty. */
  commit(): void {
    if (this.writes.length === 0) return;
    for (const write of this.writes.splice(0)) write();
    this.state.step = this.step + 1;
    if (this.round !== undefined) this.state.round = this.round;
  }
}
