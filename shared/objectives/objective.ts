import type { Dataset } from '../data/dataset.js';
import type { NetworkBatch } from '../engines/network.js';
import type { Random } from '../math/random.js';
import type { PlainState } from '../plain-state.js';
import type { Component, OptionShape, OptionsOf } from '../task/registry.js';

export interface Batch extends NetworkBatch {
  /** Class indices or target values, one a row. */
  readonly labels: Float32Array;
  /** Stable row ids, by which an objective keys what it tracks. */
  readonly ids?: ArrayLike<number>;
}

/** A batch with the network's outputs: rows x width numbers. */
export interface Point {
  readonly z: ArrayLike<number>;
  readonly rows: number;
  readonly width: number;
  readonly batch: Batch;
}

export type Outputs = Float32Array | Float64Array;

export interface Evaluation {
  readonly value: number;
  /** Advances the tracked state as this evaluation did in private. */
  readonly commit?: () => void;
}

/** Float64 mathematics on a network's outputs. It never sees weights or an engine. */
export interface Objective {
  /** Fills the zeroed `dz` with dL/dz. It reads `state` and leaves it as it is. */
  slope(point: Point, dz: Outputs, state: PlainState): Evaluation;
  /** Fills the zeroed `dz` with dL/dz and `rdz` with (d2L/dz2) rz, for this batch alone and without state. */
  curvature(point: Point, rz: ArrayLike<number>, dz: Outputs, rdz: Outputs): void;
  /** The rows of one batch. Uniform where absent. */
  sample?(data: Dataset, size: number, random: Random): Int32Array;
  /** Why this data cannot form the objective, if it cannot. */
  decline?(data: Dataset): string | undefined;
}

export interface ObjectiveDefinition<Shape extends OptionShape = OptionShape> extends Component<Shape> {
  readonly labels: 'classes' | 'numbers' | 'none';
  create(options: OptionsOf<Shape>): Objective;
}

export function defineObjective<Shape extends OptionShape>(
  definition: ObjectiveDefinition<Shape>,
): ObjectiveDefinition {
  return definition as ObjectiveDefinition;
}
