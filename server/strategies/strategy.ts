import { type Component, type OptionShape, type OptionsOf, optionsOf } from '../../shared/components/registry.js';
import type { PlainState } from '../../shared/plain-state.js';
import type { Work } from '../../shared/round/work.js';
import type { Task } from '../../shared/task/task.js';
import type { Replies } from '../federation/replies.js';
import type { Member } from '../federation/state.js';
import type { Validator } from '../federation/validator.js';

/** A closed round. A strategy changes `weights`, `state` and the members' `weight` and `marks` in place. */
export interface AggregationStep<State> {
  readonly round: number;
  readonly weights: Float32Array;
  readonly state: State;
  /** All N members. */
  readonly members: readonly Member[];
  /** The set A, in the order of `replies`; never empty unless `needsNoClients`. Their `rounds` include this one. */
  readonly answered: readonly Member[];
  readonly replies: Replies;
  readonly validator: Validator;
}

export type WorkRequest = Omit<Work, 'round' | 'weights'>;

/** Chooses the work and combines the replies. All that it remembers is in its state and the members. */
export interface Strategy<State extends PlainState = PlainState> {
  readonly needsNoClients?: boolean;
  /** It reads `replies.vectors`, so gateways cannot sum for it. */
  readonly needsEveryUpdate?: boolean;
  initialState(size: number): State;
  /** Gives weight to members that join after the first round, who otherwise have none. It is normalised afterwards. */
  admit?(newcomers: readonly Member[], members: readonly Member[]): void;
  /** What to ask of an invited member, if anything. */
  request(member: Member, state: State, round: number): WorkRequest | undefined;
  /**
   * A vector whose `dots` with the replies `update` takes before it changes that vector. A simulation then has each
   * thread take them for its own replies.
   */
  probe?(state: State): Float32Array;
  /** Work that needs no reply, done while clients compute. */
  prepare?(validator: Validator): Promise<unknown>;
  aggregate(step: AggregationStep<State>): Promise<void>;
}

export interface StrategyDefinition {
  readonly name: string;
  create(task: Task): Strategy;
}

/** Joins a rule to its name and options in shared/task/strategies. */
export function defineStrategy<Shape extends OptionShape, State extends PlainState>(
  declaration: Component<Shape>,
  create: (options: OptionsOf<Shape>, task: Task) => Strategy<State>,
): StrategyDefinition {
  return { name: declaration.name, create: (task) => create(optionsOf(declaration, task.strategy), task) };
}
