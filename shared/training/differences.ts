import { addScaled, blend } from '../math/vectors.js';
import type { Loss } from '../optimizers/loss.js';
import type { LabelStatistics } from '../round/work.js';
import { labelStatistics, type RowDerivatives, rowScores, type ScoredLoss } from './label-statistics.js';

/**
 * A loss whose derivatives along v are differences between w and the second model, w + v / penalty, on one batch. They need no
 * second derivative, and they see kinks. Yang's book, section 4.5.3.3.
 */
export class DifferencedLoss implements ScoredLoss {
  /** After `hvp`: the difference of the two values, which stands for v . gradient. */
  slope = 0;
  private rows: { readonly near: RowDerivatives; readonly scores: Float64Array } | undefined;

  constructor(
    private readonly loss: ScoredLoss,
    private readonly penalty: number,
  ) {}

  evaluate(w: Float32Array, into?: Float32Array): ReturnType<Loss['evaluate']> {
    return this.loss.evaluate(w, into);
  }

  async hvp(w: Float32Array, v: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<Float32Array> {
    const { loss, penalty } = this;
    const second = w.slice();
    addScaled(second, 1 / penalty, v);
    const atSecond = await loss.evaluate(second);
    const far = loss.lastGradient;
    const atFirst = await loss.evaluate(w, into);
    const near = loss.lastGradient;
    this.slope = penalty * (atSecond.value - atFirst.value);
    if (near && far) {
      // By the trapezoid rule the rows' scores add up to about the slope, whether or not the objective is a sum over rows.
      const dz = near.dz.map((value, i) => (value + far.dz[i]) / 2);
      const tangents = near.point.z.values.map((value, i) => penalty * (far.point.z.values[i] - value));
      this.rows = { near, scores: rowScores({ point: near.point, dz }, tangents) };
    }
    blend(into, -penalty, penalty, atSecond.gradient);
    return into;
  }

  rowScores(): Float64Array | undefined {
    return this.rows?.scores;
  }

  async labelStatistics(w: Float32Array): Promise<LabelStatistics | undefined> {
    return this.rows ? labelStatistics(this.rows.near.point, this.rows.scores) : this.loss.labelStatistics?.(w);
  }
}
