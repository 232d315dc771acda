import * as tf from '@tensorflow/tfjs';
import { sum } from '../../math/vectors.js';
import type { WeightTensor } from '../../model/definition.js';
import type { Backend } from '../accelerator.js';
import { checkWeightVector, countRows, disposedError } from '../checks.js';
import type { EngineName, Network, NetworkBatch, OutputGradient, OutputHvp } from '../network.js';
import { computeOn, gradientsOf } from './backend.js';
import type { JvpTensor } from './jvp.js';
import type { TfVariable } from './pass.js';
import type { BoundWeights, TracedModel } from './traced-model.js';

/** Predictions are made in chunks whose tensors hold about this many numbers. */
const CHUNK_ACTIVATIONS = 2 ** 22;

/**
 * Maps the outputs (z, and its tangent Rz in a Hessian-vector product) to the cotangents that the backward pass starts
 * from.
 */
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
  private readonly frozen: Map<WeightTensor, JvpTensor> = new Map();
  private disposed = false;

  /** The network owns the traced model. */
  constructor(
    private readonly traced: TracedModel,
    private readonly device: Backend,
  ) {
    this.backend = device.name;
    this.inputSize = traced.inputSize;
    this.outputSize = traced.outputSize;
    this.layerSizes = traced.layerSizes;
    this.weightCount = sum(this.layerSizes);
  }

  async outputs(given: Float32Array, batch: NetworkBatch): Promise<Float32Array> {
    const { w, inputs, seed, rows } = this.checkAndCopy(given, batch);
    const z = new Float32Array(rows * this.outputSize);
    // In training the rows of a batch share their masks and statistics.
    const chunkRows = seed === undefined ? Math.ceil(CHUNK_ACTIVATIONS / this.traced.activationsPerRow) : rows;
    for (let row = 0; row < rows; row += chunkRows) {
      const part = { inputs: inputs.slice(row * this.inputSize, (row + chunkRows) * this.inputSize), seed };
      const [values] = await this.compute(() => this.forward(part, this.bind(w), false));
      z.set(values, row * this.outputSize);
    }
    return z;
  }

  async gradient(
    given: Float32Array,
    batch: NetworkBatch,
    outputGradient: OutputGradient,
    into: Float32Array,
  ): Promise<void> {
    const { w, ...copy } = this.checkAndCopy(given, batch);
    checkWeightVector('The array for the gradient', into, this.weightCount);
    const gradient = await this.backward(w, undefined, copy, ([z]) => {
      const dz = new Float32Array(z.length);
      outputGradient(z, dz);
      return [dz];
    });
    into.set(gradient);
    this.traced.penalty.addGradient(w, into);
  }

  /** The gradient of sum(Rdz z) + sum(dz Rz), with dz and Rdz held constant, is the product. */
  async hvp(
    given: Float32Array,
    direction: Float32Array,
    batch: NetworkBatch,
    outputHvp: OutputHvp,
    into: Float32Array,
  ): Promise<void> {
    const { w, ...copy } = this.checkAndCopy(given, batch);
    checkWeightVector('v', direction, this.weightCount);
    checkWeightVector('The array for the product', into, this.weightCount);
    const v = direction.slice();
    const product = await this.backward(w, v, copy, ([z, rz]) => {
      const [dz, rdz] = [new Float32Array(z.length), new Float32Array(z.length)];
      outputHvp(z, rz, dz, rdz);
      return [rdz, dz];
    });
    into.set(product);
    this.traced.penalty.addProduct(v, into);
  }

  penalty(w: Float32Array): number {
    return this.traced.penalty.value(w);
  }

  async updateBatchNorm(given: Float32Array, all: Float32Array): Promise<void> {
    const { statistics, offsets } = this.traced;
    if (statistics.size === 0) return;
    const { w, inputs } = this.checkAndCopy(given, { inputs: all });
    const batchStatistics = new Map<TfVariable, tf.Tensor[]>();
    const values = await this.compute(() => {
      this.traced.forward(inputs, this.bind(w), { batchStatistics });
      // A shared layer has one set of statistics for all its uses.
      return [...batchStatistics.values()].map((uses) => tf.div(tf.addN(uses), uses.length));
    });
    for (const [index, variable] of [...batchStatistics.keys()].entries()) {
      given.set(values[index], offsets.get(statistics.get(variable) as WeightTensor));
    }
  }

  dispose(): void {
    this.disposed = true;
    for (const { value } of this.frozen.values()) value.dispose();
    this.traced.dispose();
  }

  private checkAndCopy(w: Float32Array, batch: NetworkBatch): NetworkBatch & { w: Float32Array; rows: number } {
    this.checkAlive();
    checkWeightVector('w', w, this.weightCount);
    const rows = countRows(batch, this.inputSize);
    this.traced.checkTokens(batch.inputs);
    return { w: w.slice(), inputs: batch.inputs.slice(), seed: batch.seed, rows };
  }

  private checkAlive(): void {
    if (this.disposed) throw disposedError();
  }

  private async compute(work: () => tf.Tensor[]): Promise<Float32Array[]> {
    // Waiting one tick lets any enclosing tf.tidy or gradient end first: the caller's, or that of an outer call.
    await undefined;
    this.checkAlive();
    return computeOn(this.device, work);
  }

  private bind(w: Float32Array, v?: Float32Array): BoundWeights {
    const { traced, frozen } = this;
    const bound = new Map<WeightTensor, JvpTensor>();
    for (const weight of traced.definition.weights) {
      if (weight.trainable) {
        const tangent = v && !traced.untrained.has(weight) ? traced.partOf(v, weight) : undefined;
        bound.set(weight, { value: traced.partOf(w, weight), tangent });
      } else {
        if (!frozen.has(weight)) frozen.set(weight, { value: tf.keep(tf.tensor(weight.values, [...weight.shape])) });
        bound.set(weight, frozen.get(weight) as JvpTensor);
      }
    }
    return bound;
  }

  private forward({ inputs, seed }: NetworkBatch, bound: BoundWeights, withTangent: boolean): tf.Tensor[] {
    const batchStatistics = seed === undefined ? undefined : new Map();
    const { value, tangent } = this.traced.forward(inputs, bound, { seed, batchStatistics });
    return withTangent ? [value, tangent ?? tf.zeros(value.shape)] : [value];
  }

  private async backward(
    w: Float32Array,
    v: Float32Array | undefined,
    batch: NetworkBatch,
    cotangents: Cotangents,
  ): Promise<Float32Array> {
    const isHvp = v !== undefined;
    if (batch.inputs.length === 0) return new Float32Array(this.weightCount);
    // The objective needs z, but tf's gradient is synchronous and cannot wait for a GPU. So a GPU runs the forward pass
    // twice.
    const known =
      this.device.isRemote || this.weightCount === 0
        ? cotangents(await this.compute(() => this.forward(batch, this.bind(w, v), isHvp)))
        : undefined;
    if (this.weightCount === 0) return new Float32Array(0);
    const [result] = await this.compute(() => {
      const bound = this.bind(w, v);
      const scalar = (): tf.Tensor => {
        const outputs = this.forward(batch, bound, isHvp);
        const factors = known ?? cotangents(outputs.map((output) => output.dataSync<'float32'>().slice()));
        return tf.sum(tf.addN(outputs.map((output, index) => tf.mul(output, tf.tensor(factors[index], output.shape)))));
      };
      const variables = [...this.traced.offsets.keys()].map((weight) => (bound.get(weight) as JvpTensor).value);
      return [flat(gradientsOf(scalar, variables))];
    });
    for (const weight of this.traced.untrained) {
      const start = this.traced.offsets.get(weight) as number;
      result.fill(0, start, start + weight.values.length);
    }
    return result;
  }
}
