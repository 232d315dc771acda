import { BufferPool } from '../../shared/math/buffer-pool.js';
import { hashKeys } from '../../shared/math/random.js';
import { allFinite, blend, dot, mean, sum } from '../../shared/math/vectors.js';
import { flatWeights } from '../../shared/model/definition.js';
import { rowWeightOf } from '../../shared/objectives/parts/class-balance.js';
import { COMPRESSION_BITS, workQuantizer } from '../../shared/round/compression.js';
import { type Fields, mapVectors, type Work } from '../../shared/round/work.js';
import { maskedWork, REPORTED_FIELDS, reportedFields } from '../../shared/secure-aggregation/reported-numbers.js';
import { createStrategy, strategies } from '../../shared/strategies/index.js';
import {
  type Replies,
  replyFieldsOf,
  type ServerStrategy,
  type StrategyDefinition,
  type Validator,
} from '../../shared/strategies/strategy.js';
import { normalizeWeights } from '../../shared/strategies/weights.js';
import { compareText } from '../../shared/text.js';
import type { Metrics } from '../../shared/training/evaluate.js';
import type { RunContext } from '../run/context.js';
import { type Candidates, type Cohort, sampleCohort, sampleIdle } from './cohort.js';
import { checkValidationLoss, DivergedError } from './divergence.js';
import { EarlyStopping, isOutOfPatience, modelToExport } from './early-stopping.js';
import { Evaluator } from './evaluator.js';
import { Inspector } from './inspector.js';
import { MaskedReplies, MaskedRounds, type VectorKeepers } from './masked-replies.js';
import { copyOfMember, Members, type StoredClients } from './members.js';
import { DistributedReplies, LocalReplies } from './replies.js';
import { Round } from './round.js';
import { type RunPrivacy, runPrivacy } from './run-privacy.js';
import { lagsOf, withLags } from './staleness.js';
import { type FederationState, type RoundModel, type RoundRecord, type RunMember, snapshotState } from './state.js';

/** Under `partialMembers`, a strategy sees at most this many members beside those who answered. */
const OTHERS_SHOWN = 100;

/** Work that outlasts its round cannot share vectors with the state. Each is copied once, however many clients get it. */
function withCopiedVectors(work: ReadonlyMap<string, Work>): [string, Work][] {
  const copies = new Map<Float32Array, Float32Array>();
  const copyOf = (vector: Float32Array): Float32Array => {
    if (!copies.has(vector)) copies.set(vector, vector.slice());
    return copies.get(vector) as Float32Array;
  };
  return Array.from(work, ([id, own]) => [id, mapVectors(own, copyOf)]);
}

/** A run's state, and the steps that advance it by one round. Members change between rounds only. */
export class Federation {
  readonly strategyDefinition: StrategyDefinition;
  /** Every part that a reply may have. */
  readonly replyFields: Fields;
  readonly inspector: Inspector;
  readonly privacy: RunPrivacy | undefined;
  private readonly strategy: ServerStrategy;
  private readonly evaluator: Evaluator;
  private readonly earlyStopping: EarlyStopping;
  private readonly sumBuffers: BufferPool<Float64Array> = new BufferPool((length) => new Float64Array(length));
  private readonly masked: MaskedRounds | undefined;
  private validator: Validator | undefined;
  /** In an asynchronous run: the latest round. Its unfinished work is not stored, and a restart gives new work. */
  private latest: Round | undefined;

  private constructor(
    readonly context: RunContext,
    readonly state: FederationState,
    readonly members: Members,
  ) {
    const definition = strategies.get(context.task.strategy.name);
    this.privacy = runPrivacy(context);
    this.strategyDefinition = this.privacy?.strategy ? { ...definition, needsNoClients: true } : definition;
    const { secureAggregation } = context.briefing.task;
    this.masked = secureAggregation && new MaskedRounds(secureAggregation.minClients, state.round, context.onNote);
    this.replyFields = this.masked ? REPORTED_FIELDS : replyFieldsOf(this.strategyDefinition);
    this.strategy = this.privacy?.strategy ?? createStrategy(context.task, context.network.layerSizes);
    this.evaluator = new Evaluator(context);
    this.inspector = new Inspector(context, state, members);
    this.earlyStopping = new EarlyStopping(context, this.evaluator);
  }

  /** Starts a run, or resumes one from its `saved` state. Its members are those of the `stored` clients. */
  static async create(context: RunContext, saved?: FederationState, stored?: StoredClients): Promise<Federation> {
    if (saved !== undefined) return new Federation(context, saved, new Members(stored));
    const weights = flatWeights(context.briefing.model);
    const state = { round: 0, weights, average: weights.slice(), strategy: {}, firstLoss: 0 };
    const federation = new Federation(context, state, new Members(stored));
    await federation.evaluator.calibrateBatchNorm(weights);
    state.average.set(weights);
    state.strategy = federation.strategy.initialState(weights.length);
    state.firstLoss = (await federation.evaluator.metrics(weights, context.validation)).loss;
    return federation;
  }

  get finished(): boolean {
    return this.state.round >= this.context.task.rounds || isOutOfPatience(this.context.task, this.state);
  }

  /** The model that the run would export now. Its weights may be the state's own. */
  get exported(): RoundModel {
    return modelToExport(this.context.task, this.state);
  }

  /** `attempt` is 0 at first, and counts the times that this round has missed its quorum. */
  sample(attempt: number, isAvailable: (id: string, round: number) => boolean, available?: Candidates): Cohort {
    const { participation, seed } = this.context.task;
    const round = this.state.round + 1;
    const candidates = available ?? this.members.ids().filter((id) => isAvailable(id, round));
    const { buffer, size } = participation;
    const key = hashKeys([seed, round, attempt, 'cohort']);
    const { ranks, ...counts } =
      this.privacy?.sample?.(candidates.length, round) ??
      (buffer === undefined
        ? sampleCohort(candidates, participation, key)
        : sampleIdle(candidates, this.unfinishedWork(), { buffer, size }, key));
    const invited = this.members.select(Array.from(ranks, (rank) => candidates.at(rank) as string));
    return { attempt, invited, ...counts };
  }

  /** Starts the next round. A synchronous one's work refers to the state's own vectors, so it must be sent before `aggregate`. */
  request({ attempt, invited, target, idle }: Cohort): Round {
    const { compression, participation, seed } = this.context.task;
    const { weights, pool, strategy: state } = this.state;
    const number = this.state.round + 1;
    const compress = workQuantizer(COMPRESSION_BITS[compression], seed, number);
    const dotVector = this.strategy.dotVector?.(state);
    const work = new Map<string, Work>();
    for (const member of invited) {
      const request = this.strategy.request(member, state, number);
      if (request === undefined) continue;
      const rowInspection = this.inspector.inspectionFor(member.id);
      const exact = {
        ...request,
        round: number,
        weights,
        ...(pool && { pool }),
        ...(rowInspection && { rowInspection }),
      };
      work.set(member.id, this.masked ? maskedWork(exact, dotVector) : compress(exact));
    }
    this.validator = this.evaluator.validator(number, weights);
    const rules = {
      target,
      idle,
      quorum: participation.quorum,
      replyFields: this.replyFields,
      expectedFields: this.masked && reportedFields,
      ...this.privacy?.rules,
    };
    if (participation.buffer === undefined) return new Round(number, attempt, work, rules, dotVector);

    const all = [...this.unfinishedWork(), ...withCopiedVectors(work)].sort(([a], [b]) => compareText(a, b));
    const round = new Round(number, attempt, new Map(all), rules);
    if (this.latest) round.continueFrom(this.latest);
    this.latest = round;
    return round;
  }

  /** The strategy's work on the open round that needs no reply. */
  async prepare(): Promise<void> {
    if (this.validator) await this.strategy.prepare?.(this.validator);
  }

  /**
   * Applies a settled round. After a `DivergedError` the state is invalid, and must not be saved.
   * After a `RepliesLostError` or a `SumFailedError` it is as it was, and the round can be requested again.
   */
  async aggregate(round: Round, keepers?: VectorKeepers): Promise<void> {
    const { state, validator, masked } = this;
    if (validator === undefined || !round.settled || round.number !== state.round + 1) {
      throw new Error(`Round ${round.number} is not ready to be aggregated.`);
    }
    const received = round.replies();
    const counted = [...received.values()];
    const { weights } = state;
    const onGateways = counted.some(({ remote }) => remote);
    const restore = onGateways || masked ? snapshotState(state) : undefined;
    this.sumBuffers.releaseAll();
    let replies: Replies;
    if (masked) {
      if (keepers === undefined) throw new Error('This transport cannot carry secure aggregation.');
      replies = new MaskedReplies({ round, weights, validator, keepers, run: masked });
    } else if (onGateways) replies = new DistributedReplies(counted, weights.length);
    else
      replies = new LocalReplies(counted, weights.length, { sumBuffers: this.sumBuffers, dotVector: round.dotVector });

    const lags = lagsOf(round);
    if (lags) replies = withLags(replies, lags);

    const members = this.membersToShow([...received.keys()]);
    const answered = members.filter(({ id }) => received.has(id));
    const counts = { ...this.members.totals };
    for (const [i, member] of answered.entries()) {
      if (member.rounds++ === 0) counts.active++;
      counts.rows += counted[i].rows - member.rows;
      member.rows = counted[i].rows;
    }
    if (answered.length > 0 || this.strategyDefinition.needsNoClients) {
      const step = {
        round: round.number,
        weights,
        state: state.strategy,
        members,
        counts,
        answered,
        replies,
        lags,
        rowWeights: state.pool && counted.map(({ pool }) => rowWeightOf(pool)),
        validator,
      };
      try {
        await this.strategy.aggregate(step);
      } catch (error) {
        restore?.();
        throw error;
      }
      if (!allFinite(weights)) throw new DivergedError(round.number, "the model's weights are NaN or infinite");
      this.putWeighted(members);
      state.recent = [...new Set([...received.keys(), ...(state.recent ?? [])])].slice(0, OTHERS_SHOWN);
      // Polynomial-decay averaging: its window grows with the run, and does not depend on the planned length.
      const rate = 1 / (1 + this.context.task.averaging * (round.number - 1));
      blend(state.average, 1 - rate, rate, weights);
      const poolWeights = counted.some(({ pool }) => pool)
        ? this.strategyDefinition.poolWeights?.(step, this.context.task.strategy)
        : undefined;
      await this.evaluator.afterAggregation(state, counted, poolWeights);
    }
    if (round.number === this.context.task.warmUpRounds) this.strategy.afterWarmUp?.(state.strategy);
    state.round = round.number;
  }

  /** The aggregated round's line of history, with the metrics that are due. */
  async evaluate(round: Round): Promise<RoundRecord> {
    const { evaluateEvery, testEvery } = this.context.task;
    const { number, counted } = round;
    const validation = this.finished || number % evaluateEvery === 0 ? await this.metrics('validation') : undefined;
    if (validation) checkValidationLoss(number, validation.loss, this.state.firstLoss);
    // A model that nobody has trained yet is no candidate for the best.
    const isTrained = this.strategyDefinition.needsNoClients || this.members.totals.active > 0;
    if (validation && isTrained) await this.earlyStopping.observe(this.state, validation);
    const test = testEvery !== undefined && number % testEvery === 0 ? await this.metrics('test') : undefined;
    const lags = lagsOf(round);
    return {
      round: number,
      invited: round.outcomes.size,
      counted,
      ...(lags && { staleness: mean(lags.map(({ staleness }) => staleness)) || 0 }),
      clientLoss: this.clientLoss(round),
      ...(validation && { validation }),
      ...(test && { test }),
    };
  }

  /** A client without weight does not train the model, so its loss would rise as the model improves. */
  private clientLoss(round: Round): number | null {
    if (this.context.task.privacy?.unit === 'row') return null;
    const replies = round.replies();
    const weights = Float64Array.from(this.members.select(replies.keys()), ({ weight }) => weight);
    const losses = Float64Array.from(replies.values(), ({ loss }) => loss);
    return sum(weights) > 0 ? this.evaluator.inLabelUnits(dot(weights, losses) / sum(weights)) : null;
  }

  /** The latest running average's metrics, or those of other `weights`. */
  async metrics(on: 'validation' | 'test', weights: Float32Array = this.state.average): Promise<Metrics | undefined> {
    const data = this.context[on];
    return data && this.evaluator.metrics(weights, data);
  }

  /** Adds the ids that are new. Those of the first round start with equal weights; the strategy decides for later ones. */
  admit(ids: Iterable<string>): void {
    const isLate = this.state.round > 0;
    const newcomers = [...new Set(ids)]
      .filter((id) => !this.members.get(id))
      .sort()
      .map(
        (id): RunMember => ({
          id,
          weight: isLate ? 0 : 1,
          rounds: 0,
          rows: 0,
          stats: {},
          ...(isLate && { standing: 'new' }),
        }),
      );
    if (newcomers.length === 0) return;
    const members = this.membersToShow([])
      .concat(newcomers)
      .sort((a, b) => compareText(a.id, b.id));
    if (isLate) this.strategy.admit?.(newcomers, members);
    else for (const member of members) member.weight = 1;
    this.putAfterChange(members);
  }

  /** Takes a member out, and shares its weight among the rest in proportion. */
  remove(id: string): void {
    if (this.members.delete(id)) this.putAfterChange(this.membersToShow([]));
  }

  /** That of a member that has been removed is dropped, with any reply to it. */
  private unfinishedWork(): Map<string, Work> {
    return new Map([...(this.latest?.unfinished ?? [])].filter(([id]) => this.members.get(id)));
  }

  /** Copies, in id order, of the members that the strategy may read and change when those of `ids` have answered. */
  private membersToShow(ids: readonly string[]): RunMember[] {
    const { members, state } = this;
    const recent = this.strategyDefinition.partialMembers && members.size > ids.length + OTHERS_SHOWN && state.recent;
    return members.select(recent ? [...new Set([...ids, ...recent])].sort() : members.ids()).map(copyOfMember);
  }

  private putAfterChange(members: readonly RunMember[]): void {
    if (!this.strategyDefinition.partialMembers) normalizeWeights(members);
    this.putWeighted(members);
  }

  /** Where nobody is left with any weight, these get equal ones. */
  private putWeighted(members: readonly RunMember[]): void {
    for (const member of members) this.members.put(member);
    if (this.members.totals.weighted === 0) for (const member of members) this.members.put({ ...member, weight: 1 });
  }
}
