import { checkWeightVector } from '../engines/checks.js';
import type { Network, NetworkBatch } from '../engines/network.js';
import { addScaled, dot, sum } from '../math/vectors.js';
import type { Batch, Estimate, Objective, Pass, Point } from '../objectives/objective.js';
import { type Derivatives, differentiate } from '../objectives/parts/derivatives.js';
import { Memory } from '../objectives/parts/memory.js';
import { Term } from '../objectives/parts/term.js';
import type { PlainState } from '../plain-state.js';
import type { LabelStatistics } from '../round/work.js';
import { labelStatistics, type RowDerivatives, rowScores, type ScoredLoss } from './label-statistics.js';
import { checkedRisk, networkBatch, passOver, pointAt, referenceOutputs } from './points.js';

/** The key in an objective's state of the weights at its last step. */
const PREVIOUS = 'previous';

/**
 * The loss of an objective on a network and a batch. Without `state` it is exact on the batch. With it, `evaluate`
 * gives the tracked estimate, and only `commit` advances the state. `hvp` is always exact.
 */
export class BatchLoss implements ScoredLoss {
  lastGradient: RowDerivatives | undefined;
  private readonly networkInputs: NetworkBatch;
  private readonly weightCount: number;
  private firstMemory: Memory | undefined;
  private lastProduct: RowDerivatives | undefined;
  private reference: Promise<Term | undefined> | undefined;
  private drawnPass: Promise<Pass> | undefined;

  constructor(
    private readonly network: Network,
    readonly objective: Objective,
    private readonly batch: Batch,
    readonly state?: PlainState,
  ) {
    this.networkInputs = networkBatch(objective, batch);
    this.weightCount = sum(network.layerSizes);
  }

  pass(): Promise<Pass> {
    this.drawnPass ??= passOver(this.network, this.objective, this.batch);
    return this.drawnPass;
  }

  async evaluate(w: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<Estimate> {
    const memory = this.state && new Memory(this.state, this.batch.round);
    const estimate = await (memory ? this.trackedEstimate(w, memory, into) : this.gradient(w, this.risk, into));
    this.firstMemory ??= memory;
    const { l2 } = this.objective;
    if (l2) {
      const weights = this.modelPart(w);
      estimate.value += l2 * dot(weights, weights);
      for (const vector of [estimate.gradient, estimate.direction])
        if (vector) addScaled(this.modelPart(vector), 2 * l2, weights);
    }
    return estimate;
  }

  async hvp(w: Float32Array, v: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<Float32Array> {
    const free = this.auxiliaryPart(w, v);
    const point = await this.pointFactory(free);
    const [weights, along, product] = [w, v, into].map((vector) => (free ? this.modelPart(vector) : vector));
    const outputHvp = (z: Float32Array, rz: Float32Array, dz: Float32Array, rdz: Float32Array): void => {
      const outputs = Term.variable(z, rz);
      const derivatives = this.derivativesOf(this.risk(point(outputs)), w, free);
      this.lastProduct = { point: point(outputs), dz: derivatives.gradient(outputs) };
      dz.set(this.lastProduct.dz);
      rdz.set(derivatives.product(outputs));
      if (free) into.set(derivatives.product(free), this.weightCount);
    };
    await (await this.pass()).network().hvp(weights, along, this.networkInputs, outputHvp, product);
    if (this.objective.l2) addScaled(product, 2 * this.objective.l2, along);
    return into;
  }

  /** After `hvp`: each row's part of v . gradient. */
  rowScores(): Float64Array | undefined {
    return this.lastProduct && rowScores(this.lastProduct, this.lastProduct.point.z.tangents as Float64Array);
  }

  /** After `hvp` at w they cost no pass through the network, and include the scores. */
  async labelStatistics(w: Float32Array): Promise<LabelStatistics> {
    const point = this.lastProduct?.point ?? (await pointAt(this.network, this.objective, this.batch, w));
    return labelStatistics(point, this.rowScores());
  }

  /** Stores the tracked state of the first evaluation. Further calls do nothing. */
  commit(): void {
    this.firstMemory?.commit();
  }

  private readonly risk = (point: Point): Term => this.objective.risk(point);

  private async trackedEstimate(w: Float32Array, memory: Memory, into: Float32Array): Promise<Estimate> {
    const { objective, batch } = this;
    const previous = memory.vector(PREVIOUS);
    if (objective.usesPreviousWeights || objective.estimate) memory.keep(PREVIOUS, w.slice());
    if (objective.estimate) {
      const estimate = await objective.estimate({
        w,
        previous: previous ?? w,
        batch,
        memory,
        outputs: (at) => pointAt(this.network, objective, batch, at),
        differentiate: (at, risk) => this.gradient(at, risk, at.slice()),
      });
      into.set(estimate.gradient);
      return { ...estimate, gradient: into };
    }
    if (previous && (objective.usesPreviousWeights === 'always' || memory.returning)) {
      const point = await pointAt(this.network, objective, batch, this.modelPart(previous));
      memory.atPreviousWeights = true;
      objective.risk({ ...point, memory, free: this.auxiliaryPart(previous) });
      memory.atPreviousWeights = false;
    }
    return this.gradient(w, this.risk, into, memory);
  }

  private async gradient(
    w: Float32Array,
    risk: Objective['risk'],
    into: Float32Array,
    memory?: Memory,
  ): Promise<Estimate> {
    const free = this.auxiliaryPart(w);
    const point = await this.pointFactory(free, memory);
    let value = Number.NaN;
    const outputGradient = (z: Float32Array, dz: Float32Array): void => {
      const outputs = Term.variable(z);
      const root = risk(point(outputs));
      const derivatives = this.derivativesOf(root, w, free);
      value = root.values[0] + (this.network.penalty?.(w) ?? 0);
      this.lastGradient = { point: point(outputs), dz: derivatives.gradient(outputs) };
      dz.set(this.lastGradient.dz);
      if (free) into.set(derivatives.gradient(free), this.weightCount);
      memory?.settle(derivatives);
    };
    await (await this.pass())
      .network(memory)
      .gradient(free ? this.modelPart(w) : w, this.networkInputs, outputGradient, free ? this.modelPart(into) : into);
    return { value, gradient: into };
  }

  private async pointFactory(free?: Term, memory?: Memory): Promise<(z: Term) => Point> {
    const { network } = this;
    const pass = await this.pass();
    const [batch, width] = [pass.batch, pass.network().outputSize];
    this.reference ??= referenceOutputs(network, this.objective, batch);
    const reference = await this.reference;
    const rows = batch.inputs.length / network.inputSize;
    return (z) => ({ z, rows, width, batch, memory, free, reference });
  }

  private derivativesOf(root: Term, w: Float32Array, free: Term | undefined): Derivatives {
    const derivatives = differentiate(checkedRisk(root));
    if (free && !derivatives.reaches(free)) checkWeightVector('w', w, this.weightCount);
    return derivatives;
  }

  private modelPart(vector: Float32Array): Float32Array {
    return vector.subarray(0, this.weightCount);
  }

  /** The objective's auxiliary variables, if w holds any after the model's weights. */
  private auxiliaryPart(w: Float32Array, v?: Float32Array): Term | undefined {
    if (!(w.length > this.weightCount && w.length === (v ?? w).length)) return undefined;
    return Term.variable(w.subarray(this.weightCount), v?.subarray(this.weightCount));
  }
}
