import type { ModelDefinition } from '../../model/definition.js';
import type { Graph } from '../../model/graph/operations.js';
import type { NetworkBatch, OutputGradient, OutputHvp } from '../network.js';
import { Arena } from './arena.js';
import type { Address, Kernels } from './kernels.js';
import { Parameters } from './parameters.js';
import { type ExecutionPlan, Planner, type Program } from './planner.js';

/** Prediction keeps nothing for a backward pass, and so takes chunks that stay in the cache. */
const PREDICTION_ROWS = 128;

/** What the objective reads and fills: rows x outputSize each. */
type OutputBuffers = Readonly<Record<'z' | 'rz' | 'dz' | 'rdz', Float32Array>>;

/**
 * Runs a planned network. A batch larger than a chunk needs two forward passes: one for the objective, and one before
 * each chunk's backward pass.
 */
export class WasmExecutor {
  private readonly arena: Arena;
  private readonly parameters: Parameters;
  private readonly plan: ExecutionPlan;
  private store = new Float32Array(0);
  private outputBuffers: OutputBuffers | undefined;

  constructor(kernels: Kernels, graph: Graph, program: Program, definition: ModelDefinition) {
    this.arena = new Arena(kernels);
    this.parameters = new Parameters(this.arena, graph, definition);
    this.plan = new Planner(this.arena, program, this.parameters).plan();
  }

  outputs(w: Float32Array, batch: NetworkBatch, rows: number): Float32Array {
    const { output, capacity } = this.plan;
    const z = new Float32Array(rows * output.size);
    const chunkRows = Math.min(capacity, PREDICTION_ROWS);
    this.parameters.load(w);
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
    this.parameters.load(w);
    const { z, dz } = this.forwardPass(batch, rows, false);
    outputGradient(z, dz);
    this.backwardPass(batch, rows, false, into);
  }

  hvp(
    w: Float32Array,
    v: Float32Array,
    batch: NetworkBatch,
    rows: number,
    outputHvp: OutputHvp,
    into: Float32Array,
  ): void {
    this.parameters.load(w, v);
    const { z, rz, dz, rdz } = this.forwardPass(batch, rows, true);
    outputHvp(z, rz, dz, rdz);
    this.backwardPass(batch, rows, true, into);
  }

  /** Runs the chunks from last to first, which leaves the first in the buffers. */
  private forwardPass(batch: NetworkBatch, rows: number, secondOrder: boolean): OutputBuffers {
    const { output, capacity } = this.plan;
    const outputBuffers = this.outputBuffersFor(rows);
    outputBuffers.dz.fill(0);
    if (secondOrder) outputBuffers.rdz.fill(0);
    if (!output.tangent) outputBuffers.rz.fill(0);
    for (let first = Math.floor((rows - 1) / capacity) * capacity; first >= 0; first -= capacity) {
      const count = Math.min(capacity, rows - first);
      this.forward(batch, first, count, secondOrder);
      this.read(output.value, outputBuffers.z, first, count);
      if (secondOrder && output.tangent) this.read(output.tangent, outputBuffers.rz, first, count);
    }
    return outputBuffers;
  }

  private backwardPass(batch: NetworkBatch, rows: number, secondOrder: boolean, into: Float32Array): void {
    const { output, capacity, differentiableSteps, differentiableTensors } = this.plan;
    const { dz, rdz } = this.outputBuffersFor(rows);
    this.parameters.clearResults();
    for (let first = 0; first < rows && output.adjoint; first += capacity) {
      const count = Math.min(capacity, rows - first);
      if (first > 0) this.forward(batch, first, count, secondOrder);
      for (const { adjoint, adjointTangent, hvpNeedsAdjoint, size } of differentiableTensors) {
        if (!secondOrder || hvpNeedsAdjoint) this.arena.clear(adjoint, count * size);
        if (secondOrder) this.arena.clear(adjointTangent, count * size);
      }
      this.write(output.adjoint, dz, output.size, first, count);
      if (secondOrder) this.write(output.adjointTangent, rdz, output.size, first, count);
      for (let i = differentiableSteps.length - 1; i >= 0; i--) {
        if (secondOrder) differentiableSteps[i].hvp(count);
        else differentiableSteps[i].gradient(count);
      }
    }
    this.parameters.readResults(into);
  }

  private forward({ inputs, seed }: NetworkBatch, firstRow: number, rows: number, withTangents: boolean): void {
    const { input, steps, differentiableSteps } = this.plan;
    this.write(input.value, inputs, input.size, firstRow, rows);
    const chunk = { rows, firstRow, seed };
    for (const step of steps) step.forward(chunk);
    if (withTangents) for (const step of differentiableSteps) step.tangent(rows);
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
