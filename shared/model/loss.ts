import { checkWeightVector } from '../engines/checks.js';
import type { Network, NetworkBatch } from '../engines/network.js';
import { addScaled, dot, sum } from '../math/vectors.js';
import type { Batch, Estimate, Objective, Point } from '../objectives/objective.js';
import { type Derivatives, differentiate } from '../objectives/parts/derivatives.js';
import { Memory } from '../objectives/parts/memory.js';
import { Term } from '../objectives/parts/term.js';
import type { PlainState } from '../plain-state.js';
import { checkedRisk, networkBatch, pointAt, referenceOutputs } from './points.js';

export interface ValueAndGradient {
  value: number;
  gradient: Float32Array;
}

/** A function of the weights on one batch. Results belong to the caller, who may pass `into` to have it filled. */
export interface Loss {
  evaluate(w: Float32Array, into?: Float32Array): Promise<ValueAndGradient>;
  hvp(w: Float32Array, v: Float32Array, into?: Float32Array): Promise<Float32Array>;
}

/** The key in an objective's state of the weights at its last step. */
const PREVIOUS = 'previous';

/**
 * An objective on a network and a batch. Without `state` it is exact on the batch. With it, `evaluate` gives the tracked
 * estimate, and only `commit` advances the state. `hvp` is always the exact product.
 */
export class BatchLoss implements Loss {
  private readonly shown: NetworkBatch;
  private readonly weightCount: number;
  private first: Memory | undefined;
  private reference: Promise<Term | undefined> | undefined;

  constructor(
    private readonly network: Network,
    private readonly objective: Objective,
    private readonly batch: Batch,
    private readonly state?: PlainState,
  ) {
    this.shown = networkBatch(objective, batch);
    this.weightCount = sum(network.layerSizes);
  }

  async evaluate(w: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<Estimate> {
    const memory = this.state && new Memory(this.state, this.batch.round);
    const estimate = await (memory ? this.tracked(w, memory, into) : this.gradient(w, this.risk, into));
    this.first ??= memory;
    const { l2 } = this.objective;
    if (l2) {
      const weights = this.ownPart(w);
      estimate.value += l2 * dot(weights, weights);
      for (const vector of [estimate.gradient, estimate.direction])
        if (vector) addScaled(this.ownPart(vector), 2 * l2, weights);
    }
    return estimate;
  }

  async hvp(w: Float32Array, v: Float32Array, into: Float32Array = new Float32Array(w.length)): Promise<Float32Array> {
    const free = this.freePart(w, v);
    const point = await this.pointMaker(free);
    const [weights, along, product] = [w, v, into].map((vector) => (free ? this.ownPart(vector) : vector));
    const curvature = (z: Float32Array, rz: Float32Array, dz: Float32Array, rdz: Float32Array): void => {
      const outputs = Term.variable(z, rz);
      const derivatives = this.derivativesOf(this.risk(point(outputs)), w, free);
      dz.set(derivatives.gradient(outputs));
      rdz.set(derivatives.product(outputs));
      if (free) into.set(derivatives.product(free), this.weightCount);
    };
    await this.network.hvp(weights, along, this.shown, curvature, product);
    if (this.objective.l2) addScaled(product, 2 * this.objective.l2, along);
    return into;
  }

  /** Advances tracked state by the first evaluation, once however often it is called. */
  commit(): void {
    this.first?.commit();
  }

  private readonly risk = (point: Point): Term => this.objective.risk(point);

  private async tracked(w: Float32Array, memory: Memory, into: Float32Array): Promise<Estimate> {
    const { objective, batch } = this;
    const previous = memory.vector(PREVIOUS);
    if (objective.looksBack || objective.estimate) memory.keep(PREVIOUS, w.slice());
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
    if (previous && (objective.looksBack === 'always' || memory.returning)) {
      const point = await pointAt(this.network, objective, batch, this.ownPart(previous));
      memory.lookingBack = true;
      objective.risk({ ...point, memory, free: this.freePart(previous) });
      memory.lookingBack = false;
    }
    return this.gradient(w, this.risk, into, memory);
  }

  private async gradient(
    w: Float32Array,
    risk: Objective['risk'],
    into: Float32Array,
    memory?: Memory,
  ): Promise<Estimate> {
    const free = this.freePart(w);
    const point = await this.pointMaker(free, memory);
    let value = Number.NaN;
    const slope = (z: Float32Array, dz: Float32Array): void => {
      const outputs = Term.variable(z);
      const root = risk(point(outputs));
      const derivatives = this.derivativesOf(root, w, free);
      value = root.values[0] + (this.network.penalty?.(w) ?? 0);
      dz.set(derivatives.gradient(outputs));
      if (free) into.set(derivatives.gradient(free), this.weightCount);
      memory?.settle(derivatives);
    };
    await this.network.gradient(free ? this.ownPart(w) : w, this.shown, slope, free ? this.ownPart(into) : into);
    return { value, gradient: into };
  }

  private async pointMaker(free?: Term, memory?: Memory): Promise<(z: Term) => Point> {
    const { network, batch } = this;
    this.reference ??= referenceOutputs(network, this.objective, batch);
    const reference = await this.reference;
    const rows = batch.inputs.length / network.inputSize;
    return (z) => ({ z, rows, width: network.outputSize, batch, memory, free, reference });
  }

  private derivativesOf(root: Term, w: Float32Array, free: Term | undefined): Derivatives {
    const derivatives = differentiate(checkedRisk(root));
    if (free && !derivatives.reaches(free)) checkWeightVector('w', w, this.weightCount);
    return derivatives;
  }

  private ownPart(vector: Float32Array): Float32Array {
    return vector.subarray(0, this.weightCount);
  }

  /** The auxiliaries that follow the weights in a longer w. */
  private freePart(w: Float32Array, v?: Float32Array): Term | undefined {
    if (!(w.length > this.weightCount && w.length === (v ?? w).length)) return undefined;
    return Term.variable(w.subarray(this.weightCount), v?.subarray(this.weightCount));
  }
}
