import { nonNegative } from '../components/fields.js';
import type { Choice, Component, OptionShape, OptionsOf } from '../components/registry.js';
import type { Dataset } from '../data/dataset.js';
import type { LabelKind } from '../data/options.js';
import type { Network, NetworkBatch } from '../engines/network.js';
import type { Random } from '../math/random.js';
import type { PlainState } from '../plain-state.js';
import type { Memory } from './parts/memory.js';
import type { Term } from './parts/term.js';

/** Numbers that a pooled objective passes between the clients and the coordinator. */
export type Pool = Readonly<Record<string, Float32Array>>;

export interface Batch extends NetworkBatch, Pick<Dataset, 'graph' | 'graphNodes'> {
  /** Class indices or target values, one a row. With several labels there is one for each output: 1, 0 or NaN. */
  readonly labels: Float32Array;
  /**
   * The integer ids under which per-row state is stored: each row's index in `source`, if there is one. The default is
   * 0, 1, 2...
   */
  readonly ids?: ArrayLike<number>;
  /** Each row's group, query, user or bag, as a whole number. */
  readonly groups?: ArrayLike<number>;
  readonly groupNames?: readonly string[];
  /** A second view of each row, laid out as `inputs`. */
  readonly views?: Float32Array;
  /** The weights of the model that losses are compared with. */
  readonly reference?: Float32Array;
  /** The data that the batch was drawn from. Without it, the batch is all the data. */
  readonly source?: Dataset;
  readonly round?: number;
  /** The model that the round starts from. */
  readonly roundWeights?: Float32Array;
  readonly pool?: Pool;
  /** Where the outputs are a sample of `total` classes. `importance` is how many classes each output stands for. */
  readonly classSample?: { readonly total: number; readonly importance?: Float64Array };
}

export type PassNetwork = Pick<Network, 'outputSize' | 'outputs' | 'gradient' | 'hvp'>;

/** The few weights that a pass reads. */
export interface SparseWeights {
  /** Where they are in w. */
  readonly places: Int32Array;
  /** The same network on just those. */
  readonly network: Network;
  /** For each, its step size over the optimizer's. */
  readonly lrFactors: Float32Array;
}

/** What is computed for one batch, where that is not the whole network on each row alone. */
export interface Pass {
  /** The batch as the objective sees it. */
  readonly batch: Batch;
  /** It takes the whole w. `memory` is given in a training step. */
  network(memory?: Memory): PassNetwork;
  readonly sparse?: SparseWeights;
}

/** What an objective is evaluated on: a batch with the network's outputs. */
export interface Point {
  /** The outputs, `width` for each row that the network saw. */
  readonly z: Term;
  readonly rows: number;
  readonly width: number;
  readonly batch: Batch;
  /** Present in a training step. Without it the objective is exact on the batch. */
  readonly memory?: Memory;
  /** The objective's auxiliary variables, if the caller appended them to the model's weights in w. */
  readonly free?: Term;
  /** The reference model's outputs. */
  readonly reference?: Term;
}

/** What an objective asks of the task, the data and the model. */
export interface ObjectiveNeeds {
  /** The kind of label, if the options make it differ from the definition's. */
  readonly labels?: LabelKind;
  readonly twoClasses?: boolean;
  /** Set if it also takes several labels a row. */
  readonly multiLabel?: boolean;
  /** What the task's `group` column must hold, such as "query". */
  readonly groups?: string;
  /** Groups that its options name, which the validation rows must have. */
  readonly groupNames?: readonly string[];
  /** The number of outputs for each row, if the labels do not determine it. */
  readonly outputs?: number;
  /** Set if it trains a language model: the most tokens in an answer. */
  readonly answerTokens?: number;
  /** The preset model to use where the task names none. */
  readonly model?: string;
  /** Set if a step must not cost time for every class. Evaluation and prediction then go a few rows at a time. */
  readonly manyClasses?: boolean;
  /** Set if the rows are the nodes of a graph. */
  readonly graph?: boolean;
  /** The starting model's outputs, as `Point.reference`. */
  readonly reference?: boolean;
  /** Set if it is invariant to a shift of the scores. The decision threshold is then fitted on the validation rows. */
  readonly threshold?: boolean;
  /**
   * Set if it is not smooth, so that client weights cannot be learned. It names the nearest smooth choice, for the
   * error.
   */
  readonly smoothAlternative?: string;
  /** @deprecated Use `smoothAlternative`. */
  readonly kinked?: string;
}

export interface Estimate {
  value: number;
  gradient: Float32Array;
  /** What the local optimizer gets, where the method scales its own steps. */
  direction?: Float32Array;
}

/** One training step, for a method that keeps state in the space of the weights. */
export interface ObjectiveStep {
  readonly w: Float32Array;
  /** The weights of this client's previous step; `w` at first. */
  readonly previous: Float32Array;
  readonly batch: Batch;
  readonly memory: Memory;
  outputs(w: Float32Array): Promise<Point>;
  /** Any function of the batch's outputs, at any weights. */
  differentiate(w: Float32Array, risk: (point: Point) => Term): Promise<Estimate>;
}

export interface PoolContribution {
  readonly rows: number;
  /** Where client weights are learned: how much each of those rows counts for, from 0 to 1. */
  readonly weight?: number;
  /** This comes from a client, so check it before use. */
  readonly pool: Pool;
}

/** How clients and the coordinator exchange a pool, to optimize one objective over all clients' rows. */
export interface PoolExchange {
  /** Rows that a client scores for its contribution, at the round's weights. */
  readonly rows: number;
  /** On a client, before its steps. */
  receive?(pool: Pool, state: PlainState): void;
  /** On a client: what draws its batches in a round with this pool, in place of `Objective.sample`. */
  sampler?(pool: Pool): Objective['sample'];
  /** On a client, after its steps. */
  contribute(point: Point, state: PlainState): Pool;
  /** On the coordinator: the pool for the next round. */
  merge(contributions: readonly PoolContribution[], previous: Pool | undefined): Pool | undefined;
}

/** Metrics by name. One that is undefined on the data is null. */
export type ObjectiveMetrics = Record<string, number | null>;

/** Float64 mathematics on a network's outputs. Only `risk` is required. */
export interface Objective {
  /** The one number to minimise. Its gradient and curvature follow from how the term was made. */
  risk(point: Point): Term;
  readonly needs?: ObjectiveNeeds;
  /** The factor on |w|^2. */
  readonly l2?: number;
  /** Samples the rows of one batch. The default is uniform sampling. */
  sample?(data: Dataset, size: number, random: Random): ArrayLike<number>;
  /** Turns drawn rows into what is trained on, such as two random views of each. */
  augment?(batch: Batch, random: Random): Batch;
  /** Further inputs, whose outputs follow those of the batch in `Point.z`. */
  extraInputs?(batch: Batch): Float32Array | undefined;
  /** Where it gives one, that takes the place of the network on this batch. */
  pass?(network: Network, batch: Batch): Promise<Pass> | undefined;
  /** Why this data cannot form the objective, if it cannot, as a clause such as "it has no positive rows". */
  decline?(data: Dataset): string | undefined;
  /** What is wrong with the rest of a task, if anything, as a clause that follows the objective's name. */
  checkTask?(task: {
    readonly batchSize: number;
    readonly model: Choice;
    readonly optimizer?: Choice;
  }): string | undefined;
  /** When a step first evaluates the batch at the previous step's weights, for the trackers' correction terms. */
  readonly usesPreviousWeights?: 'always' | 'after-absence';
  /** Takes the place of `risk` in a training step. */
  estimate?(step: ObjectiveStep): Promise<Estimate>;
  /** The coordinator keeps only this many weights, the largest in size. */
  readonly sparsity?: number;
  readonly pooling?: PoolExchange;
  /** Computes the exact metrics that the objective is a surrogate for. */
  computeMetrics?(point: Point): ObjectiveMetrics;
  /** Gives `loss` and every metric, where they take more than one pass through the network. */
  measure?(network: Network, w: Float32Array, batch: Batch): Promise<ObjectiveMetrics>;
  /** Each row's logit, where that is not the row's own output. */
  logits?(point: Point): ArrayLike<number>;
  /** On more rows than this, the reported loss is that of a fixed sample. */
  readonly maxEvaluationRows?: number;

  /** @deprecated Use `checkTask`. */
  objection?(task: { readonly batchSize: number; readonly model: Choice }): string | undefined;
  /** @deprecated Use `usesPreviousWeights`. */
  readonly looksBack?: 'always' | 'after-absence';
  /** @deprecated Use `computeMetrics`. */
  figures?(point: Point): ObjectiveMetrics;
  /** @deprecated Use `maxEvaluationRows`. */
  readonly mostRows?: number;
}

export interface ObjectiveDefinition<Shape extends OptionShape = OptionShape> extends Component<Shape> {
  readonly labels: LabelKind;
  /** Whether its value is never below 0, as optimizers that divide by it require. */
  readonly nonNegative: boolean;
  create(options: OptionsOf<Shape>): Objective;
}

export function defineObjective<Shape extends OptionShape>(
  definition: ObjectiveDefinition<Shape>,
): ObjectiveDefinition {
  return definition as ObjectiveDefinition;
}

/** As `defineObjective`, with the ridge `l2` that makes a convex risk strongly convex. */
export function defineObjectiveWithL2<Shape extends OptionShape>(
  definition: ObjectiveDefinition<Shape>,
): ObjectiveDefinition {
  return {
    ...definition,
    options: { ...definition.options, l2: nonNegative(0, 'Factor on the squared norm of the weights.') },
    create: (options) => ({ ...definition.create(options as OptionsOf<Shape>), l2: Number(options.l2) }),
  };
}
