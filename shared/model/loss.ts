import type { Network } from '../engines/network.js';
import { SteelyardError } from '../errors.js';
import type { Batch, Evaluation, Objective, Point } from '../objectives/objective.js';
import type { PlainState } from '../plain-state.js';

export interface ValueAndGradient {
  value: number;
  gradient: Float32Array;
}

/** A function of the weights on one batch. Results belong to the caller, who may pass `into` to have it filled. */
export interface Loss {
  evaluate(w: Float32Array, into?: Float32Array): Promise<ValueAndGradient>;
  hvp(w: Float32Array, v: Float32Array, into?: Float32Array): Promise<Float32Array>;
}

/** An objective on a network and a batch. `evaluate` and `hvp` never advance tracked state. */
export class BatchLoss implements Loss {
  private readonly rows: number;
  private first: Evaluation | undefined;
  private committed: boolean = false;

  constructor(
    private readonly network: Network,
    private readonly objective: Objective,
    private readonly batch: Batch,
    private readonly state: PlainState = {},
  ) {
    const { inputs, labels } = batch;
    if (!(inputs instanceof Float32Array && labels instanceof Float32Array)) {
      throw new SteelyardError('A batch needs `inputs` and `labels`, both Float32Arrays.');
    }
    this.rows = inputs.length / network.inputSize;
    if (!Number.isInteger(this.rows) || this.rows === 0) {
      throw new SteelyardError(`The batch has ${inputs.length} inputs, not one or more rows of ${network.inputSize}.`);
    }
    if (labels.length !== this.rows && labels.length !== this.rows * network.outputSize) {
      throw new SteelyardError(`The batch has ${this.rows} rows but ${labels.length} labels.`);
    }
  }

  async evaluate(w: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<ValueAndGradient> {
    let value = Number.NaN;
    const slope = (z: Float32Array, dz: Float32Array): void => {
      const evaluation = this.objective.slope(this.pointAt(z), dz, this.state);
      this.first ??= evaluation;
      value = evaluation.value;
    };
    await this.network.gradient(w, this.batch, slope, into);
    return { value, gradient: into };
  }

  async hvp(w: Float32Array, v: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<Float32Array> {
    await this.network.hvp(
      w,
      v,
      this.batch,
      (z, rz, dz, rdz) => this.objective.curvature(this.pointAt(z), rz, dz, rdz),
      into,
    );
    return into;
  }

  /** Advances tracked state by the first evaluation, once however often it is called. */
  commit(): void {
    if (this.committed || this.first === undefined) return;
    this.committed = true;
    this.first.commit?.();
  }

  private pointAt(z: Float32Array): Point {
    return { z, rows: this.rows, width: this.network.outputSize, batch: this.batch };
  }
}
