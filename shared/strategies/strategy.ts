import type { Component, OptionShape, OptionsOf } from '../components/registry.js';
import type { Vector } from '../math/vectors.js';
import type { Loss } from '../optimizers/loss.js';
import type { PlainState } from '../plain-state.js';
import { type ClientTask, type Fields, type LabelStatistics, STANDARD_PARTS, type Work } from '../round/work.js';

/** A client that takes part in the run, as a strategy sees it. */
export type Member = {
  readonly id: string;
  /** x_i, on the simplex. Under `partialMembers` it is in proportion to x_i, in a unit that the strategy chooses. */
  weight: number;
  /** Rounds in which its reply counted. */
  rounds: number;
  /** The row count that it last claimed; 0 before its first reply. */
  rows: number;
  /** The trust in each class of its rows, from 0 to 1. Absent where all are 1. */
  labelWeights?: number[];
  /** What the default rule derives them from. */
  labelReputations?: number[];
  /** What is wrong with its updates themselves, where the strategy has noticed. */
  suspectUpdates?: 'reversed' | 'oversized' | 'harmful';
  /** Whatever else the strategy keeps about it. */
  stats: Record<string, number>;
};

/**
 * A round's replies in id order. A strategy asks for dot products and sums instead of reading vectors, so that gateways
 * can keep the vectors. A part that a client was not asked for counts as zero.
 */
export interface Replies {
  /** Each client's objective at w. */
  readonly losses: readonly number[];
  /** Each client's, where they were asked for and not withheld. */
  readonly labelStatistics: readonly (LabelStatistics | undefined)[];
  /** A part that is declared as a number, for each client. */
  numbers(part: string): number[];
  /** part_i . vector, for each client. */
  dots(part: string, vector: Vector): Promise<Float64Array>;
  /** a_i . b_i, for each client. */
  products(a: string, b: string): Promise<Float64Array>;
  /** The sum of coefficients_i part_i, in float64 and in id order. Valid until the round ends. */
  sum(part: string, coefficients: ArrayLike<number>): Promise<Float64Array>;
  /** The vectors themselves, for a strategy that declares `needsEveryUpdate`. */
  vectors(part: string): readonly Float32Array[];
}

/** f0, the objective on the coordinator's validation rows, in one round. */
export interface Validator {
  /** f0 on a batch drawn from (seed, round, purpose). */
  loss(purpose: string | number): Loss;
  /** grad f0 on one batch, computed once a round. Ask before moving the weights. */
  gradient(): Promise<Float32Array>;
  /** What one batch shows along `dual`; with a `penalty`, by differences. Ask before moving the weights. */
  statistics(dual: Float32Array, penalty?: number): Promise<ValidationStatistics>;
}

export interface ValidationStatistics {
  /** Of the whole validation set. */
  readonly rows: number;
  /** The standard deviation of dual . (one row's gradient). */
  readonly scoreDeviation: number;
  /** Present where each row has one class, and the model's outputs are its logits. */
  readonly labels?: LabelStatistics;
  /** Whether the rows' mix of classes is one to train for. */
  readonly isTargetMix?: boolean;
  /** Whether the label is a number. */
  readonly isRegression?: boolean;
}

/** Counts over all N members. */
export interface MemberCounts {
  readonly members: number;
  /** Those whose reply has counted in some round, and their rows. */
  readonly active: number;
  readonly rows: number;
  /** Those whose weight is above 0. */
  readonly weighted: number;
}

/** How far behind a reply is in an asynchronous run. */
export interface Lag {
  /** Rounds that have ended since its work was given. */
  readonly staleness: number;
  /** What it answers, with the model and the dual of that time. */
  readonly work: Work;
  /** The rounds that its work took, over the mean for all work. */
  readonly slowness: number;
  /** The rounds from one of this client's replies to its next, over the usual. */
  readonly pace: number;
  /** The factor for stale moves. `replies.sum` multiplies each move by this and by `pace`. */
  readonly discount: number;
}

/** What `aggregate` gets. It changes `weights`, `state` and the members' `weight` and `stats` in place. */
export interface AggregationStep<State = PlainState> {
  readonly round: number;
  readonly weights: Float32Array;
  readonly state: State;
  /** All N members, in id order. Under `partialMembers`, a large run has only `answered` and some who answered lately. */
  readonly members: readonly Member[];
  /** With this round's replies, and the weights from before it. */
  readonly counts: MemberCounts;
  /** The set A, in the order of `replies`; never empty unless `needsNoClients`. Their `rounds` include this one. */
  readonly answered: readonly Member[];
  readonly replies: Replies;
  /** Under `participation.buffer`: one for each reply. */
  readonly lags?: readonly Lag[];
  /** Under a pooled objective: what each reply's sender divided its risk by, and so its rows' mean weight. */
  readonly rowWeights?: readonly number[];
  readonly validator: Validator;
}

/** A value for each declared field. */
export type FieldValues<Declared extends Fields> = {
  readonly [Name in keyof Declared]: { vector: Float32Array; number: number }[Declared[Name]];
};

export type NoFields = Record<never, never>;

/** The parts that a client must return, the dual if one of them is `product`, and every value that the strategy sends. */
export type WorkRequest<Sends extends Fields = NoFields> = {
  readonly parts: readonly string[];
  readonly dual?: Float32Array;
} & Pick<Work, 'scoringBits' | 'samplingByLabel' | 'wantsLabelStatistics'> &
  FieldValues<Sends>;

/** The coordinator's half of a strategy. All that it remembers is in its state and the members, so that a run can resume. */
export interface ServerHooks<State extends PlainState = PlainState, Sends extends Fields = NoFields> {
  /** Gives weight to members that join after the first round, who otherwise have none. */
  admit?(newcomers: readonly Member[], members: readonly Member[]): void;
  /** What to ask of a sampled member, if anything. */
  request(member: Member, state: State, round: number): WorkRequest<Sends> | undefined;
  /**
   * A vector whose `dots` with the replies `aggregate` takes before it changes that vector. A simulation then has each
   * thread compute them for its own replies.
   */
  dotVector?(state: State): Float32Array;
  /** Work that needs no reply, done while clients compute. */
  prepare?(validator: Validator): Promise<unknown>;
  aggregate(step: AggregationStep<State>): Promise<void>;
  /** Called after the last of `warmUpRounds`. Later losses and gradients are those of another objective. */
  afterWarmUp?(state: State): void;
}

/** What a strategy's client half starts from in a round. Only `state` may be changed. */
export interface ClientRound<Sends extends Fields = Fields> {
  readonly round: number;
  readonly rows: number;
  /** The global model, from which the local steps start. */
  readonly weights: Float32Array;
  readonly received: FieldValues<Sends>;
  /** What this client keeps for the strategy between rounds. It is saved on the device, and never leaves it. */
  readonly state: PlainState;
  /** The client's objective on a fresh, seeded batch. It is valid until the next call. */
  nextLoss(): Loss;
}

/** A client's half of a strategy, for one round. */
export interface ClientHooks<Returns extends Fields = Fields> {
  /** The loss that a local step descends in place of the objective's. */
  localLoss?(loss: Loss): Loss;
  /** The loss whose `hvp` gives the product, in place of the objective's. */
  productLoss?(loss: Loss): Loss;
  /** Called after the local steps. `move` is present where it was asked for. */
  reply?(result: { readonly move?: Float32Array }): FieldValues<Returns> | Promise<FieldValues<Returns>>;
}

/** The settings of a task that a strategy may read. */
export type StrategyTask = Pick<ClientTask, 'localSteps' | 'batchSize' | 'seed' | 'rounds' | 'privacy'> &
  Partial<Pick<ClientTask, 'optimizer'>> & {
    /** The sizes of the trainable tensors, in the order of the weights. */
    readonly layerSizes?: readonly number[];
    readonly participation?: { readonly buffer?: number };
  };

/** All of a strategy but its name and options: what travels each way, and what each side does. */
export interface StrategyBehaviour<Options, State extends PlainState, Sends extends Fields, Returns extends Fields> {
  /** The values that every request has, beside the model. */
  readonly sends?: Sends;
  /** The parts that a request may ask for, beside the standard ones. */
  readonly returns?: Returns;
  /** It learns client weights from curvature, which not every objective can give. */
  readonly needsCurvature?: boolean;
  /** It reads `replies.vectors`, so gateways cannot sum for it. */
  readonly needsEveryUpdate?: boolean;
  /** It aggregates even in a round without replies. */
  readonly needsNoClients?: boolean;
  /** It does without most members, and its weights are not normalised. A round then costs what its cohort costs. */
  readonly partialMembers?: boolean;
  /** It can take replies that were computed for earlier models, and so works under `participation.buffer`. */
  readonly takesStaleReplies?: boolean;
  /** Whether `localLoss` changes the value with the gradient, or the gradient alone. Not every optimizer allows either. */
  readonly changesLocal?: 'loss' | 'gradient';
  /** The coordinator's state, which is stored after every round. `size` is the number of weights. Empty unless given. */
  initialState?(size: number): State;
  /** After `aggregate`: how much each reply's rows count for in a pooled objective's pool, from 0 to 1. All count fully unless given. */
  poolWeights?(step: AggregationStep<unknown>, options: Options): number[];
  server(options: Options, task: StrategyTask): ServerHooks<NoInfer<State>, NoInfer<Sends>>;
  client?(round: ClientRound<NoInfer<Sends>>): ClientHooks<NoInfer<Returns>>;
}

/** A strategy as the coordinator runs it, with the task's options applied. */
export interface ServerStrategy extends ServerHooks {
  initialState(size: number): PlainState;
}

export interface StrategyDefinition
  extends Component,
    StrategyBehaviour<OptionsOf<OptionShape>, PlainState, Fields, Fields> {}

export function defineStrategy<
  Shape extends OptionShape,
  State extends PlainState,
  const Sends extends Fields = NoFields,
  const Returns extends Fields = NoFields,
>(definition: Component<Shape> & StrategyBehaviour<OptionsOf<Shape>, State, Sends, Returns>): StrategyDefinition {
  return definition as unknown as StrategyDefinition;
}

/** Every part that a reply may have under a strategy. */
export function replyFieldsOf({ returns }: StrategyDefinition): Fields {
  return { ...STANDARD_PARTS, ...returns };
}
