import { Random } from '../../math/random.js';
import type { Network, NetworkBatch } from '../network.js';

const CHECKED_ROWS = 4;
const TIMED_ROWS = 64;
const TIMED_RUNS = 3;
/** Once the runs have taken this long, no more are started. */
const TIMED_MS = 300;

/** Runs the user's own model on a random batch, to compare backends for correctness and speed. */
export class BackendBenchmark {
  private readonly v: Float32Array;
  private readonly inputs: Float32Array;

  constructor(
    private readonly w: Float32Array,
    private readonly inputSize: number,
  ) {
    const random = new Random('trial');
    this.v = w.map(() => random.normal());
    // Zeros and ones suit an embedding as well as any other first layer.
    this.inputs = Float32Array.from({ length: TIMED_ROWS * inputSize }, () => random.below(2));
  }

  /** The gradient and the product of the loss sum(z + z^2 / 2). */
  async results(network: Network, rows: number = CHECKED_ROWS): Promise<Float32Array[]> {
    const { w, v } = this;
    const batch: NetworkBatch = { inputs: this.inputs.subarray(0, rows * this.inputSize) };
    const [gradient, product] = [new Float32Array(w.length), new Float32Array(w.length)];
    const outputGradient = (z: Float32Array, dz: Float32Array): void => dz.set(z.map((value) => value + 1));
    const outputHvp = (z: Float32Array, rz: Float32Array, dz: Float32Array, rdz: Float32Array): void => {
      outputGradient(z, dz);
      rdz.set(rz);
    };
    await network.gradient(w, batch, outputGradient, gradient);
    await network.hvp(w, v, batch, outputHvp, product);
    return [gradient, product];
  }

  /** The best time, in milliseconds, for a gradient and a Hessian-vector product on a batch of the usual size. */
  async time(network: Network): Promise<number> {
    // The cpu backend can take minutes over a whole batch, and its time is in proportion to the rows.
    const rows = network.backend === 'cpu' ? CHECKED_ROWS : TIMED_ROWS;
    // The first run of each shape compiles shaders.
    if (rows !== CHECKED_ROWS) await this.results(network, rows);
    const start = performance.now();
    let best = Number.POSITIVE_INFINITY;
    for (let run = 0; run < TIMED_RUNS && performance.now() - start < TIMED_MS; run++) {
      const before = performance.now();
      await this.results(network, rows);
      best = Math.min(best, performance.now() - before);
    }
    return (best * TIMED_ROWS) / rows;
  }
}

/** The largest relative distance between two networks' results, or NaN if either has a NaN. */
export function maxRelativeError(actual: readonly Float32Array[], expected: readonly Float32Array[]): number {
  const errors = expected.map((vector, part) => {
    let [distance, length] = [0, Number.MIN_VALUE];
    for (let i = 0; i < vector.length; i++) {
      distance += (actual[part][i] - vector[i]) ** 2;
      length += vector[i] ** 2;
    }
    return Math.sqrt(distance / length);
  });
  return Math.max(...errors);
}
