import { addScaled, blend, dot } from '../../shared/math/vectors.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import type { Work } from '../../shared/round/work.js';

/** What FedProx and SCAFFOLD add to every local gradient of a round: mu (w - w0) + c - c_i. */
export class Correction {
  private readonly shift: Float32Array | undefined;
  private readonly gradientSum: Float64Array | undefined;
  private evaluations = 0;

  /** `ownControl` is c_i, as the client's last round left it. */
  constructor(
    private readonly work: Work,
    private readonly ownControl: Float32Array | undefined,
  ) {
    this.shift = work.control?.slice();
    this.gradientSum = work.control && new Float64Array(work.control.length);
    if (this.shift && ownControl) addScaled(this.shift, -1, ownControl);
  }

  applyTo(loss: Loss): Loss {
    const { proximal = 0, weights } = this.work;
    if (proximal === 0 && this.shift === undefined) return loss;
    return {
      evaluate: async (w, into) => {
        const { value, gradient } = await loss.evaluate(w, into);
        this.evaluations++;
        if (this.gradientSum) addScaled(this.gradientSum, 1, gradient);
        if (this.shift) addScaled(gradient, 1, this.shift);
        if (proximal === 0) return { value, gradient };
        const away = w.slice();
        addScaled(away, -1, weights);
        addScaled(gradient, proximal, away);
        return { value: value + (proximal * dot(away, away)) / 2, gradient };
      },
      async hvp(w, v, into) {
        const product = await loss.hvp(w, v, into);
        addScaled(product, proximal, v);
        return product;
      },
    };
  }

  /** The new c_i is the round's mean uncorrected gradient, which under SGD is option II of the SCAFFOLD paper. */
  finish(): { control: Float32Array; drift: Float32Array } | undefined {
    if (this.gradientSum === undefined) return undefined;
    const control = new Float32Array(this.gradientSum.length);
    blend(control, 0, 1 / Math.max(1, this.evaluations), this.gradientSum);
    const drift = control.slice();
    if (this.ownControl) addScaled(drift, -1, this.ownControl);
    return { control, drift };
  }
}
