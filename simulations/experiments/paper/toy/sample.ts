import type { Random } from '../../../../shared/math/random.js';
import { addScaled, norm, type Vector } from '../../../../shared/math/vectors.js';
import type { SquareMatrix } from './matrix.js';
import { CLIENTS, gaussian, SIZE, type ToyProblem } from './problem.js';

export interface ToySetting {
  /** The deviation of the white noise on each entry of a gradient or a Hessian. */
  readonly noise: number;
  readonly participation: number;
}

/** One round of communication: who answers, and with what noise. Asked twice, it repeats the same noise. */
export class ToyRound {
  readonly active: readonly number[];
  private readonly noises: Map<string, Float64Array> = new Map();

  constructor(
    private readonly problem: ToyProblem,
    private readonly setting: ToySetting,
    private readonly random: Random,
  ) {
    let active: number[] = [];
    while (active.length === 0)
      active = [...problem.clients.keys()].filter(() => random.uniform() < setting.participation);
    this.active = active;
  }

  validationGradient(w: Vector): Float64Array {
    return this.noisy(this.problem.validation.gradient(w), 'validation', 1);
  }

  gradient(client: number, w: Vector): Float64Array {
    return this.noisy(this.problem.clients[client].gradient(w), `gradient ${client}`, 1);
  }

  /** (H + E) v, where E v is white noise of deviation noise * |v|. */
  hvp(client: number, w: Vector, v: Vector): Float64Array {
    return this.noisy(this.problem.clients[client].hvp(w, v), `product ${client}`, norm(v));
  }

  /** Unbiased estimates of every client's gradient: N/|A| times the active ones', and zero for the rest. */
  gradients(w: Vector): Float64Array[] {
    const gradients = this.problem.clients.map(() => new Float64Array(SIZE));
    for (const client of this.active)
      addScaled(gradients[client], CLIENTS / this.active.length, this.gradient(client, w));
    return gradients;
  }

  /** An estimate of the x-weighted Hessian. The clients' independent noises add up to one. */
  hessian(x: Float64Array, w: Vector): SquareMatrix {
    const shares = Float64Array.from(this.active, (client) => (x[client] * CLIENTS) / this.active.length);
    const hessian = Array.from({ length: SIZE }, (_, row) =>
      this.noisy(new Float64Array(SIZE), `row ${row}`, norm(shares)),
    );
    for (const [i, client] of this.active.entries())
      if (shares[i] > 0) this.problem.clients[client].addHessian(hessian, shares[i], w);
    return hessian;
  }

  private noisy(vector: Float64Array, name: string, size: number): Float64Array {
    if (this.setting.noise === 0) return vector;
    const noise = this.noises.get(name) ?? gaussian(SIZE, this.setting.noise, this.random);
    this.noises.set(name, noise);
    addScaled(vector, size, noise);
    return vector;
  }
}
