// An LSTM or a GRU as one step. The kernel is packed once for all time steps, each of which is a product and a call of
// the gate kernel in assembly/recurrent.ts. The weights' derivatives are products over all time steps at once.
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
import type { TimeStep } from './layer-kernels.js';
import { addProduct } from './product.js';

/** As in assembly/recurrent.ts: the vectors in a row's record of one time step, and which is the hidden state. */
const RECORD_SLOTS = 7;
const HIDDEN = 4;

/** The kernel and bias, or their tangents, with each gate padded to a whole number of panels. */
interface PaddedWeights {
  readonly kernel: Address;
  readonly bias: Address;
  /** The kernel or its transpose in panels, as the current pass needs it. */
  readonly packed: Address;
}

class RecurrentStep implements KernelStep {
  private readonly arena: Arena;
  private readonly x: Tensor;
  private readonly y: Tensor;
  private readonly kernel: Parameter;
  private readonly bias: Parameter;
  private readonly lstm: boolean;
  private readonly steps: number;
  private readonly units: number;
  private readonly gates: number;
  /** The units with their padding, and that times the gates. */
  private readonly width: number;
  private readonly columns: number;
  /** Floats in a record. */
  private readonly stride: number;
  /** By time step and then by row, after a step of zeros. */
  private readonly records: Address;
  /** Bytes from a record to its tangent. */
  private readonly twin: number;
  private readonly rowOffsets: Address;
  private readonly values: PaddedWeights;
  private readonly tangents: PaddedWeights;
  private readonly products: readonly Address[];
  private readonly carried: Address;

  constructor({ arena, capacity, operation, node, inputs, x, y }: StepSite<'recurrent'>) {
    this.arena = arena;
    this.x = x;
    this.y = y;
    [this.kernel, this.bias] = inputs.slice(1).map(parameterOf);
    this.lstm = operation.cell === 'lstm';
    [this.steps, this.units] = node.shape;
    this.gates = this.lstm ? 4 : 3;
    this.width = roundUp(this.units, 8);
    this.columns = this.gates * this.width;
    this.stride = RECORD_SLOTS * this.width;
    // The product takes rows in fours.
    const rows = roundUp(capacity, 4);
    const recordFloats = (this.steps + 1) * rows * this.stride;
    this.records = arena.allocate(recordFloats);
    this.twin = y.tangent && arena.allocate(recordFloats) - this.records;
    this.rowOffsets = arena.table(Array.from({ length: rows }, (_, row) => row * this.stride * FLOAT));
    const matrix = (wanted: unknown): Address => (wanted ? arena.allocate(this.width * this.columns) : 0);
    [this.values, this.tangents] = [true, this.kernel.tangent].map((wanted) => ({
      kernel: matrix(wanted),
      bias: arena.allocate(this.columns),
      packed: matrix(wanted),
    }));
    this.products = [0, 1, 2].map(() => arena.allocate(rows * this.columns));
    this.carried = arena.allocate(2 * rows * this.width);
  }

  forward({ rows }: Chunk): void {
    const { arena, x, y, values, records } = this;
    const [product] = this.products;
    this.load(values, this.kernel.value, this.bias.value);
    arena.clear(records, rows * this.stride);
    arena.clear(product, rows * this.columns);
    for (let step = 0; step < this.steps; step++) {
      if (step > 0) this.multiplyState(product, this.recordsAt(step - 1, rows), values, rows);
      const [from, to] = [this.inputAt(x.value, step), this.outputAt(y.value, step)];
      arena.extended.recurrentForward(...this.timeStep(step, rows), from, to, product, values.bias);
    }
  }

  tangent(rows: number): void {
    const { arena, x, y, values, tangents, twin } = this;
    const [product, cross] = this.products;
    this.load(tangents, this.kernel.tangent, this.bias.tangent);
    arena.clear(this.records + twin, rows * this.stride);
    for (const buffer of [product, cross]) arena.clear(buffer, rows * this.columns);
    for (let step = 0; step < this.steps; step++) {
      if (step > 0) {
        const before = this.recordsAt(step - 1, rows);
        this.multiplyState(product, before + twin, values, rows);
        if (tangents.kernel) this.multiplyState(cross, before, tangents, rows);
      }
      const [from, to] = [this.inputAt(x.tangent, step), this.outputAt(y.tangent, step)];
      arena.extended.recurrentTangent(...this.timeStep(step, rows), twin, from, to, product, cross, tangents.bias);
    }
  }

  gradient(rows: number): void {
    this.backward(rows, false);
    this.addWeightDerivatives(rows, [[0, 0]]);
  }

  hvp(rows: number): void {
    this.backward(rows, true);
    this.addWeightDerivatives(rows, [
      [0, this.twin],
      [this.twin, 0],
    ]);
  }

  private backward(rows: number, secondOrder: boolean): void {
    const { arena, x, y, values, tangents, twin, width, columns, carried } = this;
    const [product, rProduct, cross] = this.products;
    const hasCross = secondOrder && tangents.kernel !== 0;
    for (const { packed, kernel } of hasCross ? [values, tangents] : [values]) {
      arena.kernels.packPanels(packed, kernel, 1, columns, columns, width);
    }
    for (const buffer of [...this.products, carried]) arena.clear(buffer, 2 * rows * width);
    const multiply = (to: Address, from: Address, { packed }: PaddedWeights): void =>
      this.multiply(to, from, packed, [rows, width, columns]);
    for (let step = this.steps - 1; step >= 0; step--) {
      arena.extended.recurrentBackward(
        ...this.timeStep(step, rows),
        twin,
        this.outputAt(y.adjoint, step),
        this.inputAt(!secondOrder || x.hvpNeedsAdjoint ? x.adjoint : 0, step),
        this.outputAt(secondOrder ? y.adjointTangent : 0, step),
        this.inputAt(secondOrder ? x.adjointTangent : 0, step),
        carried,
        product,
        rProduct,
        cross,
      );
      if (step === 0) break;
      const adjoints = this.recordsAt(step, rows);
      multiply(product, adjoints, values);
      if (secondOrder) multiply(rProduct, adjoints + twin, values);
      if (hasCross) multiply(cross, adjoints, tangents);
    }
  }

  /** Each term is a product of the hidden states and the adjoints of the next step, at these offsets from the records. */
  private addWeightDerivatives(rows: number, terms: readonly [states: number, adjoints: number][]): void {
    const { arena, kernel, bias, units, gates, width, columns, stride, steps } = this;
    const { kernels } = arena;
    const first = this.recordsAt(0, rows);
    // The packed kernel is not needed again before the next forward pass.
    const sums = this.values.packed;
    if (bias.result) {
      arena.clear(sums, columns);
      kernels.addRows(sums, 0, first + terms[0][1], stride, steps * rows, columns);
      kernels.addRows(bias.result, units, sums, width, gates, units);
    }
    if (!kernel.result || steps === 1) return;
    arena.clear(sums, units * columns);
    for (const [states, adjoints] of terms) {
      const [a, b] = [first + states + HIDDEN * width * FLOAT, this.recordsAt(1, rows) + adjoints];
      addProduct(arena.extended.threads, sums, [a, 1, stride], [b, stride, 1], [units, columns, (steps - 1) * rows]);
    }
    kernels.addRows(kernel.result, units, sums, width, units * gates, units);
  }

  /** Adds to zeros, since a copy by whole vectors would spill into the padding. */
  private load(padded: PaddedWeights, kernel: Address, bias: Address): void {
    const { arena, units, gates, width, columns } = this;
    arena.clear(padded.bias, columns);
    if (bias) arena.kernels.addRows(padded.bias, width, bias, units, gates, units);
    if (!kernel) return;
    arena.clear(padded.kernel, width * columns);
    arena.kernels.addRows(padded.kernel, width, kernel, units, units * gates, units);
    arena.kernels.packPanels(padded.packed, padded.kernel, columns, 1, units, columns);
  }

  private multiplyState(to: Address, records: Address, { packed }: PaddedWeights, rows: number): void {
    const hidden = records + HIDDEN * this.width * FLOAT;
    this.multiply(to, hidden, packed, [rows, this.columns, this.units]);
  }

  /** Multiplies a vector of each row's record by a packed matrix. Threads share the rows. */
  private multiply(to: Address, from: Address, packed: Address, [rows, columns, depth]: readonly number[]): void {
    const { threads } = this.arena.extended;
    threads.run(
      'multiplyPatches',
      threads.split(rows, 4, rows * columns * depth).map(([start, end]) => {
        const [c, offsets] = [to + start * columns * FLOAT, this.rowOffsets + start * FLOAT];
        return [c, from, offsets, packed, end - start, columns, depth];
      }),
    );
  }

  private timeStep(step: number, rows: number): TimeStep {
    return [this.lstm, rows, this.steps, this.units, this.width, this.recordsAt(step, rows)];
  }

  private recordsAt(step: number, rows: number): Address {
    return this.records + (step + 1) * rows * this.stride * FLOAT;
  }

  private inputAt(buffer: Address, step: number): Address {
    return buffer && buffer + step * this.gates * this.units * FLOAT;
  }

  private outputAt(buffer: Address, step: number): Address {
    return buffer && buffer + step * this.units * FLOAT;
  }
}

export const recurrent: StepDefinition<'recurrent'> = {
  form: 'nonlinear',
  reads: 'nothing',
  create: (site) => new RecurrentStep(site),
};
