// Batch normalization (Ioffe and Szegedy, 2015) with the activation f that follows it. For each channel, with
// c = x - mean, r = (variance + epsilon)^(-1/2) and gain = scale r:
//
//   y  = f(z),  z = gain c + shift
//   dx = gain dz + slope c + offset,  slope = -gain r^2 mean(dz c),  offset = -gain mean(dz)
//
// Slope and offset come from the batch's statistics, and are zero under stored ones. The tangent and the
// Hessian-vector product are these lines under the product rule. Only the coefficients are computed here.
import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { Address } from '../kernels.js';
import {
  type Chunk,
  type KernelStep,
  type Parameter,
  parameterOf,
  type StepDefinition,
  type StepSite,
  type Tensor,
} from '../steps/step.js';
import type { Activation } from './layer-kernels.js';

/** The kernels' table has an entry for every four channels, with these vectors in it. */
const [MEAN, GAIN, SHIFT, R_GAIN, R_SHIFT, SLOPE, OFFSET, R_SLOPE, R_OFFSET, SUMS] = [
  0, 4, 8, 12, 16, 20, 24, 28, 32, 36,
];
const ENTRY = SUMS + 16;
/** The kernels add this many terms in float32, and their sums are added in float64. */
const BLOCK_ROWS = 512;

function activationOf({ operation }: StepSite<'batchNorm'>): Activation {
  if (!('activation' in operation)) return [0, 0, 0];
  const { activation } = operation;
  return activation.kind === 'rectifier' ? [1, activation.leak, activation.cap] : [2, 0, 0];
}

/** Stored statistics that are in w are replaced by the batch's in training. */
function usesBatchStatistics([, , , mean]: readonly Tensor[]): boolean {
  return mean.tangent !== 0;
}

class BatchNormStep implements KernelStep {
  private readonly arena: Arena;
  private readonly x: Tensor;
  private readonly y: Tensor;
  private readonly scale: Parameter;
  private readonly shift: Parameter;
  private readonly width: number;
  private readonly activation: Activation;
  /** Each further thread has a copy after it, for its own sums. */
  private readonly table: Address;
  /** The kernels' four sums for each channel, as means over the chunk. */
  private readonly means: readonly Float64Array[];
  private readonly inverseDeviation: Float64Array;
  private readonly inverseDeviationTangent: Float64Array;
  private readonly meanTangent: Float64Array;
  /** These two describe the chunk of the last forward pass. */
  private count = 0;
  private fromBatch = false;

  constructor(private readonly site: StepSite<'batchNorm'>) {
    ({ arena: this.arena, x: this.x, y: this.y } = site);
    [this.scale, this.shift] = site.inputs.slice(1).map(parameterOf);
    this.width = this.scale.size;
    this.activation = activationOf(site);
    this.table = this.arena.allocate(this.arena.extended.threads.count * this.tableSize());
    const perChannel = (): Float64Array => new Float64Array(this.width);
    this.means = Array.from({ length: 4 }, perChannel);
    this.inverseDeviation = perChannel();
    this.inverseDeviationTangent = perChannel();
    this.meanTangent = perChannel();
  }

  forward({ rows, seed, onStatistics }: Chunk): void {
    const { arena, x, y, width, table, inverseDeviation } = this;
    const { node, inputs, operation } = this.site;
    this.count = (rows * x.size) / width;
    // A single value has no spread to measure.
    this.fromBatch = (seed ?? onStatistics) !== undefined && this.count > 1 && usesBatchStatistics(inputs);
    arena.clear(table, this.tableSize());
    const [mean, variance] = this.fromBatch ? this.measure() : [3, 4].map((i) => this.vector(inputs[i].value));
    if (this.fromBatch) onStatistics?.(node, this.count, this.means[0], this.means[1]);
    const { floats } = arena;
    const [scale, shift] = [this.vector(this.scale.value), this.vector(this.shift.value)];
    for (let j = 0; j < width; j++) {
      const entry = this.entryOf(j);
      inverseDeviation[j] = 1 / Math.sqrt(variance[j] + operation.epsilon);
      floats[entry + MEAN] = mean[j];
      floats[entry + GAIN] = scale[j] * inverseDeviation[j];
      floats[entry + SHIFT] = shift[j];
    }
    arena.extended.batchNormForward(table, this.count, width, ...this.activation, x.value, y.value);
  }

  tangent(): void {
    const { arena, x, y, width, table, count, inverseDeviation, inverseDeviationTangent, meanTangent } = this;
    const { floats, extended } = arena;
    const statisticsMove = this.fromBatch && x.tangent !== 0;
    if (statisticsMove) {
      this.average(count, 2, (table, rows, at) =>
        extended.batchNormMoments(table, rows, width, x.value + at, x.tangent + at),
      );
    }
    const [mean, moment] = this.means;
    const [scale, rScale, rShift] = [this.scale.value, this.scale.tangent, this.shift.tangent].map((address) =>
      this.vector(address),
    );
    for (let j = 0; j < width; j++) {
      const entry = this.entryOf(j);
      const r = inverseDeviation[j];
      meanTangent[j] = statisticsMove ? mean[j] : 0;
      inverseDeviationTangent[j] = statisticsMove ? -r * r * r * moment[j] : 0;
      floats[entry + R_GAIN] = rScale[j] * r + scale[j] * inverseDeviationTangent[j];
      floats[entry + R_SHIFT] = rShift[j] - floats[entry + GAIN] * meanTangent[j];
    }
    extended.batchNormTangent(table, count, width, ...this.activation, x.value, x.tangent, y.tangent);
  }

  gradient(): void {
    const { arena, x, y, width, activation } = this;
    this.backward(false, (table, rows, at, sums, writes) => {
      const dx = writes ? x.adjoint + at : 0;
      arena.extended.batchNormGradient(table, rows, width, ...activation, sums, x.value + at, y.adjoint + at, dx);
    });
  }

  hvp(): void {
    const { arena, x, y, width, activation } = this;
    this.backward(true, (table, rows, at, sums, writes) =>
      arena.extended.batchNormHvp(
        table,
        rows,
        width,
        ...activation,
        sums,
        x.value + at,
        x.tangent && x.tangent + at,
        y.adjoint + at,
        y.adjointTangent + at,
        writes && x.hvpNeedsAdjoint ? x.adjoint + at : 0,
        writes ? x.adjointTangent + at : 0,
      ),
    );
  }

  /** Under stored statistics the input's adjoints do not depend on the sums, so one pass over memory gives both. */
  private backward(
    secondOrder: boolean,
    pass: (table: Address, rows: number, at: number, sums: boolean, writes: boolean) => void,
  ): void {
    const { count, fromBatch } = this;
    const hasAdjoint = this.x.adjoint !== 0;
    const needsSums = Boolean(fromBatch || this.scale.result || this.shift.result);
    if (needsSums) {
      this.average(count, secondOrder ? 4 : 2, (table, rows, at) =>
        pass(table, rows, at, true, hasAdjoint && !fromBatch),
      );
      this.useSums(secondOrder);
    }
    if (hasAdjoint && (fromBatch || !needsSums)) pass(this.table, count, 0, false, true);
  }

  /** Adds the derivatives of the scale and shift, and sets the coefficients that come from the batch's statistics. */
  private useSums(secondOrder: boolean): void {
    const { count, width, fromBatch, inverseDeviation, inverseDeviationTangent, meanTangent } = this;
    const { floats } = this.arena;
    const [mean, moment, rMean, partialRMoment] = this.means;
    const [dScale, dShift] = [this.vector(this.scale.result), this.vector(this.shift.result)];
    for (let j = 0; j < width; j++) {
      const r = inverseDeviation[j];
      const rr = inverseDeviationTangent[j];
      const rMoment = partialRMoment[j] - meanTangent[j] * mean[j];
      dScale[j] += count * (secondOrder ? rr * moment[j] + r * rMoment : r * moment[j]);
      dShift[j] += count * (secondOrder ? rMean[j] : mean[j]);
      if (!fromBatch) continue;
      const entry = this.entryOf(j);
      const gain = floats[entry + GAIN];
      const rGain = floats[entry + R_GAIN];
      const slope = -gain * r * r * moment[j];
      floats[entry + SLOPE] = slope;
      floats[entry + OFFSET] = -gain * mean[j];
      floats[entry + R_SLOPE] = -r * ((rGain * r + 2 * gain * rr) * moment[j] + gain * r * rMoment);
      floats[entry + R_OFFSET] = -rGain * mean[j] - gain * rMean[j] - slope * meanTangent[j];
    }
  }

  /** The chunk's mean and variance, from moments about the mean of its first eighth, so that little cancels. */
  private measure(): readonly Float64Array[] {
    const { arena, x, width, count } = this;
    const [mean, variance] = this.means;
    for (const sample of [Math.ceil(count / 8), count]) {
      this.average(sample, 2, (table, rows, at) =>
        arena.extended.batchNormMoments(table, rows, width, x.value + at, 0),
      );
      for (let j = 0; j < width; j++) {
        variance[j] = Math.max(0, variance[j] - mean[j] * mean[j]);
        mean[j] += arena.floats[this.entryOf(j) + MEAN];
        arena.floats[this.entryOf(j) + MEAN] = mean[j];
      }
    }
    return this.means;
  }

  /** Runs a kernel on each block of `count` rows, at its offset in bytes, and leaves its first `sums` in `means`. */
  private average(count: number, sums: number, kernel: (table: Address, rows: number, at: number) => void): void {
    const { width, table } = this;
    const { floats, extended } = this.arena;
    const { threads } = extended;
    const size = this.tableSize();
    for (const mean of this.means) mean.fill(0);
    for (let copy = 1; copy < threads.count; copy++)
      floats.set(this.arena.view(table, size), table / FLOAT + copy * size);
    for (let start = 0; start < count; start += threads.count * BLOCK_ROWS) {
      const blocks = Math.min(threads.count, Math.ceil((count - start) / BLOCK_ROWS));
      // A pass that is not in whole vectors reads what the next block writes, but ignores it.
      threads.together(16 * blocks * BLOCK_ROWS * width, () => {
        for (let block = 0, first = start; block < blocks; block++, first += BLOCK_ROWS) {
          kernel(table + block * size * FLOAT, Math.min(BLOCK_ROWS, count - first), first * width * FLOAT);
        }
      });
      for (let block = 0; block < blocks; block++) this.takeSums(block * size, sums, count);
    }
  }

  /** Moves the sums of the table's copy at this offset into `means`. */
  private takeSums(offset: number, sums: number, count: number): void {
    const { floats } = this.arena;
    for (let sum = 0; sum < sums; sum++) {
      const mean = this.means[sum];
      for (let j = 0; j < this.width; j++) {
        const at = offset + this.entryOf(j) + SUMS + 4 * sum;
        mean[j] += floats[at] / count;
        floats[at] = 0;
      }
    }
  }

  /** A buffer with a value for each channel, or zeros in place of one that is absent. */
  private vector(address: Address): Float32Array {
    return address ? this.arena.view(address, this.width) : new Float32Array(this.width);
  }

  /** The index among the arena's floats of the channel's first coefficient. */
  private entryOf(channel: number): number {
    return this.table / FLOAT + (channel >> 2) * ENTRY + (channel & 3);
  }

  private tableSize(): number {
    return (roundUp(this.width, 4) / 4) * ENTRY;
  }
}

export const batchNorm: StepDefinition<'batchNorm'> = {
  form: 'nonlinear',
  reads: 'inputs',
  overwritesAdjoints: true,
  needsWholeBatch: usesBatchStatistics,
  create: (site) => new BatchNormStep(site),
};
