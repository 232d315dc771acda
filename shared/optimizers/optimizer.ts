import type { Component, OptionShape, OptionsOf } from '../components/registry.js';
import type { PlainState } from '../plain-state.js';
import type { Loss } from './loss.js';
import { commonOptions } from './options.js';

/** What the runtime knows and an optimizer may need. Options of the same names override the last two. */
export interface OptimizerContext {
  /** The length of each weight tensor. */
  readonly layers?: readonly number[];
  /** Batches in one pass over the data. */
  readonly epochLength?: number;
  /** Steps in the whole job. */
  readonly totalSteps?: number;
}

export interface Optimizer {
  /** Everything that it remembers, as plain data: pass it back to `createOptimizer` to resume. */
  readonly state: PlainState;
  /** Moves `w` in place. */
  step(w: Float32Array, loss: Loss): Promise<void>;
  /** A copy of the weights to evaluate: an average for `am1-sgd` and `am2-sgd`, otherwise `w`. */
  averaged(w: Float32Array): Float32Array;
}

/** What an update rule is given for one step. The same object and buffers are reused in every step. */
export interface OptimizerStep {
  /** Move these in place. */
  readonly w: Float32Array;
  /** The gradient at `w`, after clipping and weight decay. A rule may overwrite it. */
  readonly g: Float32Array;
  /** The loss at `w`, with the term of weight decay. */
  readonly value: number;
  /** The option `lr` times `factor`. */
  readonly lr: number;
  /** The schedule's factor at this step. */
  readonly factor: number;
  /** The schedule has just fallen by half or more. */
  readonly dropped: boolean;
  /** Steps of the whole job before this one, over all rounds. Counted where a schedule or `totalSteps` is needed. */
  readonly elapsed: number;
  /** Holds whatever the optimizer lists in `needs`. */
  readonly context: Required<OptimizerContext>;
  readonly state: PlainState;
  /** A remembered vector as long as `w`, made on first use. */
  vector(name: string, initial?: number | Float32Array): Float32Array;
  /** A remembered number. Write it through `state`. */
  number(name: string, initial?: number): number;
  /** Advances a remembered counter, and returns it: 1 at first. */
  count(name: string): number;
  /** The gradient at other weights on the same batch. Valid until the next call of this or `hvp`. */
  gradientAt(x: Float32Array): Promise<Float32Array>;
  /** The Hessian at `w` times `v`, on the same batch. Valid until the next call of this or `gradientAt`. */
  hvp(v: Float32Array): Promise<Float32Array>;
}

/** What a rule needs besides the gradient. It decides the batches, and which pairings a task refuses. */
export const NEEDS = [
  'value',
  'second-gradient',
  'hvp',
  'rollouts',
  'layers',
  'epochLength',
  'totalSteps',
  'fixed-order',
] as const;
export type Need = (typeof NEEDS)[number];

export interface UpdateRule<Options> {
  readonly needs?: readonly Need[];
  /**
   * The entries of the state that are kept between rounds. Do not list past weights: the weights are replaced every
   * round.
   */
  readonly keeps?: readonly string[] | ((options: Options, localSteps: number) => readonly string[]);
  /** It applies `weightDecay` itself, so `g` holds none. */
  readonly ownDecay?: boolean;
  /** Defaults as a task's `serverOptimizer`, where the gradient is a whole round's move. */
  readonly serverDefaults?: Readonly<Record<string, unknown>>;
  /** Makes the step's batch, for a rule that draws its own. */
  draw?(loss: Loss, w: Float32Array, options: Options, state: PlainState): Promise<Loss>;
  step(step: OptimizerStep, options: Options): void | Promise<void>;
  averaged?(step: OptimizerStep, options: Options): Float32Array;
}

export interface OptimizerDefinition<Shape extends OptionShape = OptionShape>
  extends Component<Shape>,
    UpdateRule<OptionsOf<Shape>> {}

/** Adds the options that every optimizer takes. */
export function defineOptimizer<Shape extends OptionShape>(
  definition: OptimizerDefinition<Shape>,
): OptimizerDefinition {
  const { options } = definition;
  return { ...definition, options: { ...options, ...commonOptions, ...options } } as unknown as OptimizerDefinition;
}
