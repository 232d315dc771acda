import { BufferPool } from '../../shared/math/buffer-pool.js';
import { hashKeys } from '../../shared/math/random.js';
import { allFinite, blend, mean } from '../../shared/math/vectors.js';
import { flatWeights } from '../../shared/model/definition.js';
import { workRounder } from '../../shared/round/compression.js';
import type { Reply, Work } from '../../shared/round/work.js';
import { compareText } from '../../shared/text.js';
import type { Metrics } from '../../shared/training/evaluate.js';
import type { RunContext } from '../run/context.js';
import { createStrategy } from '../strategies/index.js';
import type { Strategy } from '../strategies/strategy.js';
import { normalizeWeights } from '../strategies/weights.js';
import { calibrate } from './calibration.js';
import { sampleCohort } from './cohort.js';
import { DIVERGED_GROWTH, DivergedError } from './divergence.js';
import { Evaluator } from './goal.js';
import { LocalReplies, type Replies } from './replies.js';
import { Round } from './round.js';
import { DistributedReplies } from './scattered-replies.js';
import { type FederationState, type Member, rememberState } from './state.js';
import { Validator } from './validator.js';

/** One line of a run's history. */
export interface RoundRecord {
  readonly round: number;
  readonly invited: number;
  readonly counted: number;
  /** The mean of the losses that clients reported. */
  readonly clientLoss: number | null;
  readonly validation?: Metrics;
  readonly test?: Metrics;
}

/** The method from round to round. Members change between rounds only; a driver opens and closes the rounds. */
export class Federation {
  private validator: Validator | undefined;
  private readonly sums: BufferPool<Float64Array> = new BufferPool((length) => new Float64Array(length));

  private constructor(
    readonly setup: RunContext,
    private readonly strategy: Strategy,
    private readonly goal: Evaluator,
    readonly state: FederationState,
  ) {}

  /** Starts a run, or goes on from a `saved` state. */
  static async create(setup: RunContext, saved?: FederationState): Promise<Federation> {
    const strategy = createStrategy(setup.task, setup.network.layerSizes);
    const goal = new Evaluator(setup);
    if (saved !== undefined) return new Federation(setup, strategy, goal, saved);
    const weights = flatWeights(setup.briefing.model);
    await calibrate(setup, weights);
    const { loss } = await goal.metrics(weights, setup.validation);
    return new Federation(setup, strategy, goal, {
      round: 0,
      weights,
      average: weights.slice(),
      members: [],
      strategy: strategy.initialState(weights.length),
      firstLoss: loss,
    });
  }

  get finished(): boolean {
    return this.state.round >= this.setup.task.rounds;
  }

  /** Adds the ids that are new. Founders start with equal weights; the strategy decides what later ones get. */
  admit(ids: Iterable<string>): void {
    const { members, round } = this.state;
    const fresh = new Set(ids);
    for (const { id } of members) fresh.delete(id);
    if (fresh.size === 0) return;
    const newcomers = [...fresh]
      .sort(compareText)
      .map((id): Member => ({ id, weight: 0, rounds: 0, rows: 0, marks: {} }));
    this.state.members = members.concat(newcomers).sort((a, b) => compareText(a.id, b.id));
    if (round === 0) for (const member of this.state.members) member.weight = 1;
    else this.strategy.admit?.(newcomers, this.state.members);
    normalizeWeights(this.state.members);
  }

  /** Takes a member out, and shares its weight among the rest in proportion. */
  remove(id: string): void {
    const rest = this.state.members.filter((member) => member.id !== id);
    if (rest.length === this.state.members.length) return;
    this.state.members = rest;
    normalizeWeights(rest);
  }

  /** Draws the next round from the available members. Its work refers to the state: send it before closing. */
  open(attempt: number, isAvailable: (id: string) => boolean): Round {
    const { task } = this.setup;
    const { weights, members, pool, strategy: state } = this.state;
    const round = this.state.round + 1;
    const candidates = members.filter(({ id }) => isAvailable(id));
    const cohort = sampleCohort(candidates, task.participation, hashKeys([task.seed, round, attempt, 'cohort']));
    const work = new Map<string, Work>();
    const compress =
      task.compression === 'none' ? undefined : workRounder(task.compression === '8-bit' ? 8 : 16, task.seed, round);
    for (const member of cohort.invited) {
      const request = this.strategy.request(member, state, round);
      if (request === undefined) continue;
      const exact = { ...request, round, weights, ...(pool && { pool }) };
      work.set(member.id, compress?.(exact) ?? exact);
    }
    this.validator = new Validator(this.setup, this.goal, round, weights);
    const rules = { target: cohort.target, quorum: task.participation.quorum };
    return new Round(round, attempt, work, rules, this.strategy.probe?.(state));
  }

  /** The coordinator's share of the open round that needs no reply, to be done while clients work. */
  async prepare(): Promise<void> {
    if (this.validator) await this.strategy.prepare?.(this.validator);
  }

  /**
   * Applies a settled round. After a `DivergedError` the state is spoiled, and must not be saved.
   * After a `RepliesLostError` it is as it was, and the round can be opened again.
   */
  async close(round: Round): Promise<RoundRecord> {
    const counted = round.replies();
    const replies = [...counted.values()];
    this.sums.releaseAll();
    const size = this.state.weights.length;
    if (!replies.some(({ remote: elsewhere }) => elsewhere))
      return this.apply(round, counted, new LocalReplies(replies, size, { sums: this.sums, probe: round.probe }));
    const restore = rememberState(this.state);
    try {
      return await this.apply(round, counted, new DistributedReplies(replies, size));
    } catch (error) {
      restore();
      throw error;
    }
  }

  private async apply(round: Round, counted: ReadonlyMap<string, Reply>, replies: Replies): Promise<RoundRecord> {
    const { state, validator } = this;
    if (validator === undefined || !round.settled || round.number !== state.round + 1) {
      throw new Error(`Round ${round.number} is not ready to close.`);
    }
    const answered = state.members.filter(({ id }) => counted.has(id));
    for (const member of answered) {
      member.rounds++;
      member.rows = counted.get(member.id)?.rows ?? 0;
    }
    if (answered.length > 0 || this.strategy.needsNoClients) {
      const { weights, members } = state;
      await this.strategy.aggregate({
        round: round.number,
        weights,
        state: state.strategy,
        members,
        answered,
        replies,
        validator,
      });
      if (!allFinite(weights)) throw new DivergedError(round.number, 'the model is no longer finite');
      this.advanceAverage(round.number);
      await this.goal.afterUpdate(state, [...counted.values()]);
    }
    state.round = round.number;
    const clientLoss = answered.length > 0 ? this.goal.inLabelUnits(mean(replies.losses)) : null;
    return {
      round: round.number,
      invited: round.work.size,
      counted: answered.length,
      clientLoss,
      ...(await this.dueFigures()),
    };
  }

  /** The exported model's figures, or those of other `weights`. */
  metrics(on: 'validation' | 'test', weights: Float32Array = this.state.average): Promise<Metrics | undefined> {
    const data = this.setup[on];
    return data === undefined ? Promise.resolve(undefined) : this.goal.metrics(weights, data);
  }

  /** Polynomial-decay averaging: its window grows with the run and does not depend on the planned length. */
  private advanceAverage(round: number): void {
    const { average, weights } = this.state;
    const rate = 1 / (1 + this.setup.task.averaging * (round - 1));
    blend(average, 1 - rate, rate, weights);
  }

  private async dueFigures(): Promise<Pick<RoundRecord, 'validation' | 'test'>> {
    const { round, firstLoss } = this.state;
    const { evaluateEvery, testEvery } = this.setup.task;
    const validation = this.finished || round % evaluateEvery === 0 ? await this.metrics('validation') : undefined;
    if (validation && !(validation.loss <= DIVERGED_GROWTH * Math.max(1, Math.abs(firstLoss)))) {
      const change = `${firstLoss.toPrecision(3)} to ${validation.loss.toPrecision(3)}`;
      throw new DivergedError(round, `the validation loss went from ${change}`);
    }
    const test = testEvery !== undefined && round % testEvery === 0 ? await this.metrics('test') : undefined;
    return { ...(validation && { validation }), ...(test && { test }) };
  }
}
