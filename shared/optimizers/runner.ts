import type { Choice, OptionsOf } from '../components/registry.js';
import { SteelyardError } from '../errors.js';
import { projectOntoBall } from '../math/projections.js';
import { addScaled, dot, sum } from '../math/vectors.js';
import type { PlainState } from '../plain-state.js';
import type { Loss } from './loss.js';
import type { Optimizer, OptimizerContext, OptimizerDefinition, OptimizerStep } from './optimizer.js';
import type { commonOptions } from './options.js';
import { scheduleFactor, schedules } from './schedules.js';

type Options = Choice & OptionsOf<typeof commonOptions>;

const NONE = new Float32Array(0);

/** Shrinks `vector` to a norm of at most `limit`. */
export function clipNorm(vector: Float32Array, limit: number | null): void {
  if (limit !== null) projectOntoBall(vector, limit);
}

/** Runs one rule, and does for it what all rules share: buffers, clipping, weight decay and the schedule. */
export class OptimizerRunner implements Optimizer, OptimizerStep {
  readonly context: Required<OptimizerContext>;
  w: Float32Array = NONE;
  g: Float32Array = NONE;
  value = 0;
  lr = 0;
  factor = 1;
  dropped = false;
  elapsed = 0;

  private readonly options: Options;
  private readonly decay: number;
  private readonly countsSteps: boolean;
  private scratch: Float32Array = NONE;
  private loss!: Loss;

  /** `choice` has been checked, and `state` is changed in place. */
  constructor(
    private readonly rule: OptimizerDefinition,
    choice: Choice,
    context: OptimizerContext,
    readonly state: PlainState,
  ) {
    this.options = choice as Options;
    const { schedule, weightDecay, epochLength = context.epochLength, totalSteps = context.totalSteps } = this.options;
    this.context = { layers: context.layers ?? [], epochLength: epochLength ?? 0, totalSteps: totalSteps ?? 0 };
    this.decay = rule.ownDecay ? 0 : weightDecay;
    const needs = [...(rule.needs ?? [])];
    if (schedule && schedules.get(schedule.name).needsTotal) needs.push('totalSteps');
    this.countsSteps = schedule !== undefined || needs.includes('totalSteps');
    const sizes = { ...this.context, layers: this.context.layers.length };
    for (const [need, size] of Object.entries(sizes)) {
      if (needs.some((name) => name === need) && !(Number.isInteger(size) && size > 0)) {
        throw this.error(`needs "${need}": give it in the second argument of createOptimizer`);
      }
    }
  }

  /** Sets the job's step count, which also advances while a client is absent. */
  seek(elapsed: number): void {
    if (this.countsSteps) this.state.elapsed = elapsed;
  }

  async step(w: Float32Array, loss: Loss): Promise<void> {
    const { rule, options } = this;
    this.bindWeights(w);
    this.loss = rule.draw ? await rule.draw(loss, w, options, this.state) : loss;
    this.value = await this.evaluate(w, this.g);
    if (this.countsSteps) this.advanceSchedule();
    this.lr = Number(options.lr ?? 1) * this.factor;
    await rule.step(this, options);
  }

  averaged(w: Float32Array): Float32Array {
    this.bindWeights(w);
    return (this.rule.averaged?.(this, this.options) ?? w).slice();
  }

  vector(name: string, initial: number | Float32Array = 0): Float32Array {
    const { state, w } = this;
    if (state[name] === undefined) {
      const fresh = new Float32Array(w.length);
      if (typeof initial !== 'number') fresh.set(initial);
      else if (initial !== 0) fresh.fill(initial);
      state[name] = fresh;
    }
    const kept = state[name];
    if (kept instanceof Float32Array && kept.length === w.length) return kept;
    throw this.error(`has a state that does not fit: "${name}" must be a Float32Array of ${w.length} numbers`);
  }

  number(name: string, initial = 0): number {
    const kept = this.state[name] ?? initial;
    if (typeof kept === 'number') return kept;
    throw this.error(`has a state that does not fit: "${name}" must be a number`);
  }

  count(name: string): number {
    const next = this.number(name) + 1;
    this.state[name] = next;
    return next;
  }

  async gradientAt(x: Float32Array): Promise<Float32Array> {
    await this.evaluate(x, this.scratchVector());
    return this.scratch;
  }

  async hvp(v: Float32Array): Promise<Float32Array> {
    this.copyResult(await this.loss.hvp(this.w, v, this.scratchVector()), this.scratch);
    if (this.decay !== 0) addScaled(this.scratch, this.decay, v);
    return this.scratch;
  }

  private bindWeights(w: Float32Array): void {
    this.w = w;
    if (this.g.length === w.length) return;
    const covered = sum(this.context.layers);
    if (this.rule.needs?.includes('layers') && covered !== w.length) {
      throw this.error(`was given layers of ${covered} weights in all, but ${w.length} weights`);
    }
    this.g = new Float32Array(w.length);
  }

  private scratchVector(): Float32Array {
    if (this.scratch.length !== this.w.length) this.scratch = new Float32Array(this.w.length);
    return this.scratch;
  }

  private advanceSchedule(): void {
    this.elapsed = this.count('elapsed') - 1;
    const { schedule } = this.options;
    if (schedule === undefined) return;
    const at = (elapsed: number): number => scheduleFactor(schedule, elapsed, this.context.totalSteps);
    this.factor = at(this.elapsed);
    this.dropped = this.elapsed > 0 && 2 * this.factor <= at(this.elapsed - 1);
  }

  private async evaluate(x: Float32Array, into: Float32Array): Promise<number> {
    const { value, gradient } = await this.loss.evaluate(x, into);
    this.copyResult(gradient, into);
    clipNorm(into, this.options.clipGradient);
    if (this.decay === 0) return value;
    addScaled(into, this.decay, x);
    return this.rule.needs?.includes('value') ? value + (this.decay / 2) * dot(x, x) : value;
  }

  /** A loss may ignore `into`, and may return an array that it uses again. */
  private copyResult(result: Float32Array, into: Float32Array): void {
    if (result === into) return;
    if (result?.length !== into.length) {
      throw this.error(`has ${into.length} weights, but the loss returned ${result?.length ?? 'no'} numbers`);
    }
    into.set(result);
  }

  private error(problem: string): SteelyardError {
    return new SteelyardError(`The optimizer ${this.rule.name} ${problem}.`);
  }
}
