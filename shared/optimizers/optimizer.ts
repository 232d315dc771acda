import type { Loss } from '../model/loss.js';
import type { PlainState } from '../plain-state.js';
import type { Component, OptionShape, OptionsOf } from '../task/registry.js';

/** What the runtime knows and an optimizer may need. */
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
}

export interface OptimizerDefinition<Shape extends OptionShape = OptionShape> extends Component<Shape> {
  create(options: OptionsOf<Shape>, context: OptimizerContext, state: PlainState): Optimizer;
}

export function defineOptimizer<Shape extends OptionShape>(
  definition: OptimizerDefinition<Shape>,
): OptimizerDefinition {
  return definition as OptimizerDefinition;
}
