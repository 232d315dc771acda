import * as tf from '@tensorflow/tfjs';
import { SteelyardError } from '../../errors.js';
import { sum } from '../../math/vectors.js';
import type { WeightTensor } from '../../model/definition.js';
import type { Backend } from '../accelerator.js';
import { checkWeightVector, countRows } from '../checks.js';
import type { Curvature, EngineName, Network, NetworkBatch, Slope } from '../network.js';
import { computeOn, gradientsOf } from './backend.js';
import type { Dual } from './dual.js';
import type { Variable } from './pass.js';
import type { Bound, Program } from './program.js';

/** Predictions are made in pieces whose tensors hold about this many numbers. */
const PIECE_NUMBERS = 2 ** 22;

/** Given z, and Rz in a product, the constants that each is multiplied by in the scalar whose gradient is taken. */
type Cotangents = (outputs: Float32Array[]) => Float32Array[];

function flat(tensors: readonly tf.Tensor[]): tf.Tensor {
  return tf.concat(tensors.map((tensor) => tf.reshape(tensor, [-1])));
}

/** Arguments are copied when a call is made, and no tensor is shared between calls but the frozen weights. */
export class TfjsNetwork implements Network {
  readonly engine: EngineName = 'tfjs';
  readonly backend: string;
  readonly inputSize: number;
  readonly outputSize: number;
  readonly layerSizes: readonly number[];
  private readonly weightCount: number;
  private readonly frozen: Map<WeightTensor, Dual> = new Map();
  private disposed = false;

  /** The network owns the program. */
  constructor(
    private readonly program: Program,
    private readonly device: Backend,
  ) {
    this.backend = device.name;
    this.inputSize = program.inputSize;
    this.outputSize = program.outputSize;
    this.layerSizes = program.layerSizes;
    this.weightCount = sum(this.layerSizes);
  }

  async outputs(given: Float32Array, batch: NetworkBatch): Promise<Float32Array> {
    const { w, inputs, seed, rows } = this.accept(given, batch);
    const z = new Float32Array(rows * this.outputSize);
    // In training the rows of a batch share their masks and statistics.
    const piece = seed === undefined ? Math.ceil(PIECE_NUMBERS / this.program.rowCost) : rows;
    for (let row = 0; row < rows; row += piece) {
      const part = { inputs: inputs.slice(row * this.inputSize, (row + piece) * this.inputSize), seed };
      const [values] = await this.compute(() => this.forward(part, this.bind(w), false));
      z.set(values, row * this.outputSize);
    }
    return z;
  }

  async gradient(given: Float32Array, batch: NetworkBatch, slope: Slope, into: Float32Array): Promise<void> {
    const { w, ...copy } = this.accept(given, batch);
    checkWeightVector('The array for the gradient', into, this.weightCount);
    const gradient = await this.backward(w, undefined, copy, ([z]) => {
      const dz = new Float32Array(z.length);
      slope(z, dz);
      return [dz];
    });
    into.set(gradient);
    this.program.penalty.addGradient(w, into);
  }

  /** The gradient of sum(Rdz z) + sum(dz Rz), with dz and Rdz held constant, is the product. */
  async hvp(
    given: Float32Array,
    direction: Float32Array,
    batch: NetworkBatch,
    curvature: Curvature,
    into: Float32Array,
  ): Promise<void> {
    const { w, ...copy } = this.accept(given, batch);
    checkWeightVector('v', direction, this.weightCount);
    checkWeightVector('The array for the product', into, this.weightCount);
    const v = direction.slice();
    const product = await this.backward(w, v, copy, ([z, rz]) => {
      const [dz, rdz] = [new Float32Array(z.length), new Float32Array(z.length)];
      curvature(z, rz, dz, rdz);
      return [rdz, dz];
    });
    into.set(product);
    this.program.penalty.addProduct(v, into);
  }

  penalty(w: Float32Array): number {
    return this.program.penalty.value(w);
  }

  async calibrate(given: Float32Array, all: Float32Array): Promise<void> {
    const { statistics, offsets } = this.program;
    if (statistics.size === 0) return;
    const { w, inputs } = this.accept(given, { inputs: all });
    const measured = new Map<Variable, tf.Tensor[]>();
    const values = await this.compute(() => {
      this.program.forward(inputs, this.bind(w), { measured });
      // A shared layer has one set of statistics for all its uses.
      return [...measured.values()].map((uses) => tf.div(tf.addN(uses), uses.length));
    });
    for (const [index, variable] of [...measured.keys()].entries()) {
      given.set(values[index], offsets.get(statistics.get(variable) as WeightTensor));
    }
  }

  dispose(): void {
    this.disposed = true;
    for (const { value } of this.frozen.values()) value.dispose();
    this.program.dispose();
  }

  private accept(w: Float32Array, batch: NetworkBatch): NetworkBatch & { w: Float32Array; rows: number } {
    this.checkAlive();
    checkWeightVector('w', w, this.weightCount);
    const rows = countRows(batch, this.inputSize);
    this.program.checkTokens(batch.inputs);
    return { w: w.slice(), inputs: batch.inputs.slice(), seed: batch.seed, rows };
  }

  private checkAlive(): void {
    if (this.disposed) throw new SteelyardError('The model was disposed. Create it again to use it.');
  }

  private async compute(work: () => tf.Tensor[]): Promise<Float32Array[]> {
    // A tick later the caller's tf.tidy or gradient, or that of a call whose objective made this one, has ended.
    await undefined;
    this.checkAlive();
    return computeOn(this.device, work);
  }

  private bind(w: Float32Array, v?: Float32Array): Bound {
    const { program, frozen } = this;
    const bound = new Map<WeightTensor, Dual>();
    for (const weight of program.definition.weights) {
      if (weight.trainable) {
        const tangent = v && !program.held.has(weight) ? program.partOf(v, weight) : undefined;
        bound.set(weight, { value: program.partOf(w, weight), tangent });
      } else {
        if (!frozen.has(weight)) frozen.set(weight, { value: tf.keep(tf.tensor(weight.values, [...weight.shape])) });
        bound.set(weight, frozen.get(weight) as Dual);
      }
    }
    return bound;
  }

  private forward({ inputs, seed }: NetworkBatch, bound: Bound, withTangent: boolean): tf.Tensor[] {
    const measured = seed === undefined ? undefined : new Map();
    const { value, tangent } = this.program.forward(inputs, bound, { seed, measured });
    return withTangent ? [value, tangent ?? tf.zeros(value.shape)] : [value];
  }

  private async backward(
    w: Float32Array,
    v: Float32Array | undefined,
    batch: NetworkBatch,
    cotangents: Cotangents,
  ): Promise<Float32Array> {
    const isProduct = v !== undefined;
    if (batch.inputs.length === 0) return new Float32Array(this.weightCount);
    // The objective needs z, and a gradient cannot pause for a GPU to deliver it: there the forward pass runs twice.
    const known =
      this.device.isRemote || this.weightCount === 0
        ? cotangents(await this.compute(() => this.forward(batch, this.bind(w, v), isProduct)))
        : undefined;
    if (this.weightCount === 0) return new Float32Array(0);
    const [result] = await this.compute(() => {
      const bound = this.bind(w, v);
      const scalar = (): tf.Tensor => {
        const outputs = this.forward(batch, bound, isProduct);
        const factors = known ?? cotangents(outputs.map((output) => output.dataSync<'float32'>().slice()));
        return tf.sum(tf.addN(outputs.map((output, index) => tf.mul(output, tf.tensor(factors[index], output.shape)))));
      };
      const carried = [...this.program.offsets.keys()].map((weight) => (bound.get(weight) as Dual).value);
      return [flat(gradientsOf(scalar, carried))];
    });
    for (const weight of this.program.held) {
      const start = this.program.offsets.get(weight) as number;
      result.fill(0, start, start + weight.values.length);
    }
    return result;
  }
}
