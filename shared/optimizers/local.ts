import type { Choice } from '../components/registry.js';
import { Random } from '../math/random.js';
import { indices } from '../math/vectors.js';
import type { PlainState } from '../plain-state.js';
import type { Loss } from './loss.js';
import type { OptimizerDefinition } from './optimizer.js';
import { optimizers } from './registry.js';
import { OptimizerRunner } from './runner.js';

/** The settings of a task that local optimization depends on. */
interface LocalTraining {
  readonly optimizer: Choice;
  readonly rounds: number;
  readonly localSteps: number;
  readonly batchSize: number;
  readonly seed: number;
}

/** One client in one round. */
export interface LocalRound {
  readonly id: string;
  readonly round: number;
  readonly rows: number;
}

export interface LocalSteps {
  /** What the optimizer remembers within the round. */
  readonly state: PlainState;
  step(w: Float32Array, loss: Loss): Promise<void>;
  /** What is left for the next round. Empty where the optimizer keeps nothing. */
  finish(): PlainState;
}

/** A task's optimizer as clients run it: which batches it gets, and what it carries from round to round. */
export class LocalOptimizer {
  private readonly definition: OptimizerDefinition;
  private readonly options: Choice;

  constructor(
    private readonly task: LocalTraining,
    private readonly layers: readonly number[],
  ) {
    this.options = optimizers.parse(task.optimizer);
    this.definition = optimizers.get(this.options.name);
  }

  /**
   * Starts a round, and resumes from `saved` if that is from the round just before. After a missed round the optimizer
   * starts afresh, so a simulation needs to keep only the last cohort's states.
   */
  begin(localRound: LocalRound, saved: PlainState): LocalSteps {
    const { definition, options, layers } = this;
    const { localSteps, rounds } = this.task;
    const state = saved.round === localRound.round - 1 ? (saved.kept as PlainState) : {};
    // An epoch must end within the round, whose end clears it.
    const epochLength = Math.min(localSteps, this.batchesIn(localRound));
    const runner = new OptimizerRunner(
      definition,
      options,
      { layers, epochLength, totalSteps: rounds * localSteps },
      state,
    );
    runner.seek((localRound.round - 1) * localSteps);
    return {
      state,
      step: (w, loss) => runner.step(w, loss),
      finish(): PlainState {
        const names = typeof definition.keeps === 'function' ? definition.keeps(options, localSteps) : definition.keeps;
        const kept = Object.entries(state).filter(([name]) => names?.includes(name));
        return kept.length === 0 ? {} : { round: localRound.round, kept: Object.fromEntries(kept) };
      },
    };
  }

  /** The rows of each step in turn, for an optimizer that works by epochs. Others take independent batches. */
  batches(localRound: LocalRound): (() => Int32Array) | undefined {
    const { needs = [] } = this.definition;
    const isFixed = needs.includes('fixed-order');
    if (!isFixed && !needs.includes('epochLength')) return undefined;
    const { seed, localSteps } = this.task;
    const { id, round, rows } = localRound;
    const length = this.batchesIn(localRound);
    // Equal batches have equal shares of an epoch's mean; the last wraps around to be full.
    const size = Math.ceil(rows / length);
    const random = new Random(seed, id, isFixed ? 0 : round, 'epochs');
    // A fixed order continues from the job's step count, or short rounds would always see the same rows.
    let position = isFixed ? ((round - 1) * localSteps) % length : 0;
    let order: Int32Array | undefined;
    return () => {
      if (order === undefined || (position === 0 && !isFixed)) order = random.shuffle(indices(rows));
      const [shuffled, start] = [order, position * size];
      position = (position + 1) % length;
      return indices(size).map((k) => shuffled[(start + k) % rows]);
    };
  }

  private batchesIn({ rows }: LocalRound): number {
    return Math.ceil(rows / this.task.batchSize);
  }
}
