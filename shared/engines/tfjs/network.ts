import * as tf from '@tensorflow/tfjs';
import { SteelyardError } from '../../errors.js';
import { sum } from '../../math/vectors.js';
import { layerSizesOf, type WeightTensor } from '../../model/definition.js';
import { quoted } from '../../text.js';
import type { Backend } from '../accelerator.js';
import { checkWeightVector, countRows, disposedError } from '../checks.js';
import type { EngineName, Network, NetworkBatch, OutputGradient, OutputHvp } from '../network.js';
import { Penalty } from '../penalty.js';
import { computeOn, gradientsOf } from './backend.js';
import type { JvpTensor } from './jvp.js';
import type { BoundWeights, PassMode, TfjsModel } from './model.js';
import { tensorShape } from './operations/layout.js';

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

/** Checks embedding indices here, because a GPU would silently accept one that is out of range. */
function checkTokens({ tokens, inputSize }: TfjsModel, inputs: Float32Array): void {
  for (const { layer, entries, columns } of tokens) {
    for (let start = 0; start < inputs.length; start += inputSize) {
      const wrong = columns.find((column) => !(inputs[start + column] >= 0 && inputs[start + column] < entries));
      if (wrong === undefined) continue;
      throw new SteelyardError(
        `Layer ${quoted(layer)} takes indices from 0 to ${entries - 1}, but got ${inputs[start + wrong]}. ` +
          'Its inputs must not be scaled: set "scaling": "none" in the task.',
      );
    }
  }
}

/** Arguments are copied when a call is made, and no tensor is shared between calls but the frozen weights. */
export class TfjsNetwork implements Network {
  readonly engine: EngineName = 'tfjs';
  readonly backend: string;
  readonly inputSize: number;
  readonly outputSize: number;
  readonly layerSizes: readonly number[];
  private readonly weightCount: number;
  /** The offset in w of each tensor that it holds. */
  private readonly offsets: Map<WeightTensor, number> = new Map();
  private readonly regularizers: Penalty;
  private disposed = false;

  /** The network owns the model. */
  constructor(
    private readonly model: TfjsModel,
    private readonly device: Backend,
  ) {
    this.backend = device.name;
    this.inputSize = model.inputSize;
    this.outputSize = model.outputSize;
    this.layerSizes = layerSizesOf(model.definition);
    this.weightCount = sum(this.layerSizes);
    let start = 0;
    for (const weight of model.definition.weights.filter(({ trainable }) => trainable)) {
      this.offsets.set(weight, start);
      start += weight.values.length;
    }
    this.regularizers = new Penalty(model.definition, model.regularizers);
  }

  async outputs(given: Float32Array, batch: NetworkBatch): Promise<Float32Array> {
    const { w, inputs, seed, rows } = this.checkAndCopy(given, batch);
    const z = new Float32Array(rows * this.outputSize);
    // In training the rows of a batch share their masks and statistics.
    const chunkRows = seed === undefined ? Math.ceil(CHUNK_ACTIVATIONS / this.model.activationsPerRow) : rows;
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
    this.regularizers.addGradient(w, into);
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
    this.regularizers.addProduct(v, into);
  }

  penalty(w: Float32Array): number {
    return this.regularizers.value(w);
  }

  async updateBatchNorm(given: Float32Array, all: Float32Array): Promise<void> {
    if (!this.model.hasStatistics) return;
    const { w, inputs } = this.checkAndCopy(given, { inputs: all });
    const measured = new Map<WeightTensor, tf.Tensor[]>();
    const onStatistic: PassMode['onStatistic'] = (weight, value) =>
      measured.set(weight, [...(measured.get(weight) ?? []), value]);
    const values = await this.compute(() => {
      this.model.forward(this.rowsOf(inputs), this.bind(w), { onStatistic });
      // A shared layer has one set of statistics for all its uses.
      return [...measured.values()].map((uses) => tf.div(tf.addN(uses), uses.length));
    });
    for (const [index, weight] of [...measured.keys()].entries()) given.set(values[index], this.offsets.get(weight));
  }

  dispose(): void {
    this.disposed = true;
    this.model.dispose();
  }

  private checkAndCopy(w: Float32Array, batch: NetworkBatch): NetworkBatch & { w: Float32Array; rows: number } {
    this.checkAlive();
    checkWeightVector('w', w, this.weightCount);
    const rows = countRows(batch, this.inputSize);
    checkTokens(this.model, batch.inputs);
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
    const bound = new Map<WeightTensor, JvpTensor>();
    for (const [weight, start] of this.offsets) {
      const partOf = (vector: Float32Array): tf.Tensor =>
        tf.tensor(vector.slice(start, start + weight.values.length), tensorShape(weight.shape));
      bound.set(weight, { value: partOf(w), tangent: v && !this.model.untrained.has(weight) ? partOf(v) : undefined });
    }
    return bound;
  }

  private rowsOf(inputs: Float32Array): tf.Tensor {
    return tf.tensor(inputs, [inputs.length / this.inputSize, this.inputSize]);
  }

  private forward({ inputs, seed }: NetworkBatch, bound: BoundWeights, withTangent: boolean): tf.Tensor[] {
    const { value, tangent } = this.model.forward(this.rowsOf(inputs), bound, { seed });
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
      const variables = [...bound.values()].map(({ value }) => value);
      return [flat(gradientsOf(scalar, variables))];
    });
    for (const weight of this.model.untrained) {
      const start = this.offsets.get(weight) as number;
      result.fill(0, start, start + weight.values.length);
    }
    return result;
  }
}
