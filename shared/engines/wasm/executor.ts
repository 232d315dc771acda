import type { ModelDefinition } from '../../model/definition.js';
import type { Graph } from '../../model/graph/operations.js';
import type { NetworkBatch, OutputGradient, OutputHvp } from '../network.js';
import { Arena } from './arena.js';
import { Chunks } from './chunks.js';
import type { Address, Kernels } from './kernels.js';
import { Parameters } from './parameters.js';
import { type ExecutionPlan, Planner } from './planner.js';
import type { Program } from './program.js';
import type { Chunk, UnbatchedPart } from './steps/step.js';

/** Prediction keeps nothing for a backward pass, and so takes chunks that stay in the cache. */
const PREDICTION_ROWS = 128;

/** What the objective reads and fills: rows x outputSize each. */
type OutputBuffers = Readonly<Record<'z' | 'rz' | 'dz' | 'rdz', Float32Array>>;

type MeasuredBatch = NetworkBatch & Pick<Chunk, 'onStatistics'>;

interface SplitBatch {
  readonly batch: NetworkBatch;
  readonly rows: number;
  readonly chunkRows: number;
}

/**
 * Runs a planned network. A batch larger than a chunk needs two forward passes: one for the objective, and one before
 * each chunk's backward pass.
 */
export class WasmExecutor {
  private readonly arena: Arena;
  private readonly parameters: Parameters;
  private readonly unbatched: UnbatchedPart;
  private readonly chunks: Chunks;
  private store = new Float32Array(0);
  private outputBuffers: OutputBuffers | undefined;

  constructor(kernels: Kernels, graph: Graph, program: Program, definition: ModelDefinition) {
    this.arena = new Arena(kernels);
    this.parameters = new Parameters(this.arena, graph, definition);
    this.unbatched = program.planUnbatched(this.arena, this.parameters);
    this.parameters.finishPlacing();
    this.chunks = new Chunks(this.arena, new Planner(this.arena, program, this.unbatched.tensors), program);
  }

  private get plan(): ExecutionPlan {
    return this.chunks.plan;
  }

  outputs(w: Float32Array, batch: MeasuredBatch, rows: number): Float32Array {
    const chunkRows = this.isWhole(batch)
      ? this.chunks.prepare(rows, true)
      : Math.min(this.plan.capacity, PREDICTION_ROWS);
    const { output } = this.plan;
    const z = new Float32Array(rows * output.size);
    this.load(batch, w);
    for (let first = 0; first < rows; first += chunkRows) {
      const count = Math.min(chunkRows, rows - first);
      this.forward(batch, first, count, false);
      this.read(output.value, z, first, count);
    }
    return z;
  }

  gradient(
    w: Float32Array,
    batch: NetworkBatch,
    rows: number,
    outputGradient: OutputGradient,
    into: Float32Array,
  ): void {
    const split = this.split(batch, rows);
    this.load(batch, w);
    const { z, dz } = this.forwardPass(split, false);
    outputGradient(z, dz);
    this.backwardPass(split, false, true);
    this.parameters.readResults(into);
  }

  hvp(
    w: Float32Array,
    v: Float32Array,
    batch: NetworkBatch,
    rows: number,
    outputHvp: OutputHvp,
    into: Float32Array,
  ): void {
    const split = this.split(batch, rows);
    const { isCurved } = this.unbatched;
    this.load(batch, w, v);
    const { z, rz, dz, rdz } = this.forwardPass(split, true);
    outputHvp(z, rz, dz, rdz);
    if (isCurved) this.backwardPass(split, false, true);
    this.backwardPass(split, true, !isCurved);
    this.parameters.readResults(into);
  }

  private isWhole({ seed, onStatistics }: MeasuredBatch): boolean {
    return (seed ?? onStatistics) !== undefined && this.plan.needsWholeBatch;
  }

  private split(batch: NetworkBatch, rows: number): SplitBatch {
    return { batch, rows, chunkRows: this.chunks.prepare(rows, this.isWhole(batch)) };
  }

  private load({ seed }: NetworkBatch, w: Float32Array, v?: Float32Array): void {
    this.parameters.load(w, v);
    this.unbatched.forward(seed, v !== undefined);
  }

  /** Runs the chunks from last to first, which leaves the first in the buffers. */
  private forwardPass({ batch, rows, chunkRows }: SplitBatch, secondOrder: boolean): OutputBuffers {
    const { output } = this.plan;
    const outputBuffers = this.outputBuffersFor(rows);
    outputBuffers.dz.fill(0);
    if (secondOrder) outputBuffers.rdz.fill(0);
    if (!output.tangent) outputBuffers.rz.fill(0);
    for (let first = Math.floor((rows - 1) / chunkRows) * chunkRows; first >= 0; first -= chunkRows) {
      const count = Math.min(chunkRows, rows - first);
      this.forward(batch, first, count, secondOrder);
      this.read(output.value, outputBuffers.z, first, count);
      if (secondOrder && output.tangent) this.read(output.tangent, outputBuffers.rz, first, count);
    }
    return outputBuffers;
  }

  private backwardPass({ batch, rows, chunkRows }: SplitBatch, secondOrder: boolean, holdsFirstChunk: boolean): void {
    const { output } = this.plan;
    const { dz, rdz } = this.outputBuffersFor(rows);
    this.parameters.clearResults();
    this.unbatched.clearResults(secondOrder);
    for (let first = 0; first < rows && output.adjoint; first += chunkRows) {
      const count = Math.min(chunkRows, rows - first);
      if (first > 0 || !holdsFirstChunk) this.forward(batch, first, count, secondOrder);
      this.write(output.adjoint, dz, output.size, first, count);
      if (secondOrder) this.write(output.adjointTangent, rdz, output.size, first, count);
      this.plan.backward(count, secondOrder);
    }
    this.unbatched.backward(secondOrder);
  }

  private forward(
    { inputs, seed, onStatistics }: MeasuredBatch,
    firstRow: number,
    rows: number,
    withTangents: boolean,
  ): void {
    const { input } = this.plan;
    this.write(input.value, inputs, input.size, firstRow, rows);
    this.plan.forward({ rows, firstRow, seed, onStatistics }, withTangents);
  }

  private outputBuffersFor(rows: number): OutputBuffers {
    const length = rows * this.plan.output.size;
    if (this.outputBuffers?.z.length === length) return this.outputBuffers;
    if (this.store.length < 4 * length) this.store = new Float32Array(4 * length);
    const part = (index: number): Float32Array => this.store.subarray(index * length, (index + 1) * length);
    this.outputBuffers = { z: part(0), rz: part(1), dz: part(2), rdz: part(3) };
    return this.outputBuffers;
  }

  private write(to: Address, from: Float32Array, rowSize: number, first: number, rows: number): void {
    this.arena.write(to, from.subarray(first * rowSize, (first + rows) * rowSize));
  }

  private read(from: Address, to: Float32Array, first: number, rows: number): void {
    const { size } = this.plan.output;
    to.set(this.arena.view(from, rows * size), first * size);
  }
}
