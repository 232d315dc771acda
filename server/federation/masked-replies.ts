import { SteelyardError } from '../../shared/errors.js';
import { addScaled, norm, scale, sum, type Vector } from '../../shared/math/vectors.js';
import type { Loss } from '../../shared/optimizers/loss.js';
import type { Reply } from '../../shared/round/work.js';
import { scaleLengths } from '../../shared/secure-aggregation/fixed-point.js';
import type { SumTerms } from '../../shared/secure-aggregation/plan.js';
import {
  dualField,
  GRADIENT_DOT_MOVE,
  MOVE_DOT_WEIGHTS,
  normField,
} from '../../shared/secure-aggregation/reported-numbers.js';
import { type MaskedSum, SumFailedError } from '../../shared/secure-aggregation/sum-result.js';
import type { Replies, Validator } from '../../shared/strategies/strategy.js';
import { numbersOf } from './replies.js';
import type { Round } from './round.js';

/** The survivors of a sum stand in for its dropouts, up to this factor. */
const MAX_DROPOUT_FACTOR = 2;
/** A run stops after this many rounds in a row that could not sum its clients' updates. */
const MAX_ROUNDS_WITHOUT_SUM = 20;
const MAX_HALVINGS = 10;

/** The clients of the round that is being aggregated, who have kept their vectors. */
export interface VectorKeepers {
  /** move . vector for each id, and 0 for one that does not answer. */
  moveDots(round: number, ids: readonly string[], vector: Float32Array): Promise<number[]>;
  /** `ids` are in the order of the lengths. Rejects with a `SumFailedError`. */
  sum(round: number, ids: readonly string[], terms: SumTerms): Promise<MaskedSum>;
}

/** What secure aggregation keeps from round to round, and tells the operator. */
export class MaskedRounds {
  private readonly noted: Set<string> = new Set();
  private lastRoundWithSum: number;

  constructor(
    readonly minClients: number,
    completedRounds: number,
    private readonly onNote?: (note: string) => void,
  ) {
    this.lastRoundWithSum = completedRounds;
  }

  noteOnce(round: number, note: string): void {
    if (!this.noted.has(note)) this.onNote?.(`Secure aggregation, first in round ${round}: ${note}.`);
    this.noted.add(note);
  }

  onSum(round: number): void {
    this.lastRoundWithSum = round;
  }

  onNoSum(round: number, reason: string, instead: string): void {
    this.noteOnce(round, `${reason}, so ${instead}`);
    if (round - this.lastRoundWithSum < MAX_ROUNDS_WITHOUT_SUM) return;
    throw new SteelyardError(
      `Secure aggregation has summed no updates for ${MAX_ROUNDS_WITHOUT_SUM} rounds, up to round ${round}: ${reason}. ` +
        'Add clients with correct data, or run without "secureAggregation".',
    );
  }
}

export interface MaskedRepliesInputs {
  readonly round: Round;
  readonly weights: Float32Array;
  readonly validator: Validator;
  readonly keepers: VectorKeepers;
  readonly run: MaskedRounds;
}

/** Replies whose vectors stayed on the clients. Dot products are the numbers that they reported, and sums are masked. */
export class MaskedReplies implements Replies {
  readonly losses: readonly number[];
  readonly labelStatistics: readonly undefined[];
  private readonly ids: readonly string[];
  private readonly replies: readonly Reply[];
  private readonly asked: Set<string> = new Set();

  constructor(private readonly inputs: MaskedRepliesInputs) {
    const received = inputs.round.replies();
    this.ids = [...received.keys()];
    this.replies = [...received.values()];
    this.losses = this.numbers('loss');
    this.labelStatistics = this.ids.map(() => undefined);
  }

  numbers(part: string): number[] {
    return numbersOf(this.replies, part);
  }

  async dots(part: string, vector: Vector): Promise<Float64Array> {
    const { round, weights, keepers } = this.inputs;
    if (vector === round.dotVector) return Float64Array.from(this.numbers(dualField(part)));
    if (part !== 'move') throw new Error(`Under secure aggregation no client gives that dot product of its ${part}.`);
    if (vector === weights && this.replies.every((reply) => reply[MOVE_DOT_WEIGHTS] !== undefined)) {
      return Float64Array.from(this.numbers(MOVE_DOT_WEIGHTS));
    }
    this.askOnce('further dot product');
    return Float64Array.from(await keepers.moveDots(round.number, this.ids, Float32Array.from(vector)));
  }

  async products(a: string, b: string): Promise<Float64Array> {
    if (a === b) return Float64Array.from(this.numbers(normField(a)), (length) => length ** 2);
    if ([a, b].sort().join() === 'gradient,move') return Float64Array.from(this.numbers(GRADIENT_DOT_MOVE));
    throw new Error(`Under secure aggregation no client gives the dot product of its ${a} and its ${b}.`);
  }

  async sum(part: string, coefficients: ArrayLike<number>): Promise<Float64Array> {
    const { round, weights, keepers, run, validator } = this.inputs;
    const { minClients } = run;
    // Products only steer the dual, which can do without a round's.
    const isUpdate = part !== 'product';
    const zeros = new Float64Array(weights.length);
    const sizes = this.numbers(normField(part)).map((length, i) => Math.abs(length) * coefficients[i]);
    if (sizes.some((size) => size < 0)) throw new Error('A masked sum takes no negative coefficient.');
    const scaled = scaleLengths(sizes, minClients);
    if (scaled === undefined) {
      const reason = `fewer than ${minClients} clients have a weight above 0`;
      if (isUpdate && sum(sizes) > 0) run.onNoSum(round.number, reason, 'their updates were left out');
      return zeros;
    }
    if (isUpdate && scaled.capped) {
      run.noteOnce(round.number, "a client's update was too large to be hidden in the sum, and was clipped");
    }
    this.askOnce(isUpdate ? 'sum of its update' : 'sum of its product');
    const members = [...sizes.keys()].filter((i) => scaled.lengths[i] > 0);
    const lengths = scaled.lengths.filter((length) => length > 0);
    const ids = members.map((i) => this.ids[i]);
    try {
      const { total, survivors } = await keepers.sum(round.number, ids, { weights, part, lengths, minClients });
      if (isUpdate) run.onSum(round.number);
      const weightOf = (indices: readonly number[]): number => sum(indices.map((i) => coefficients[i]));
      const factor = Math.min(MAX_DROPOUT_FACTOR, weightOf(members) / weightOf(survivors.map((at) => members[at])));
      return Float64Array.from(total, (value) => value * scaled.unit * factor);
    } catch (error) {
      if (!(error instanceof SumFailedError && error.alreadySummed)) throw error;
      if (!isUpdate) return zeros;
      const reason = 'clients had already entered another sum at this model, in an interrupted round or an earlier run';
      run.onNoSum(round.number, reason, 'the model took a step on the validation rows instead');
      // The published rule steps along the validation gradient anyway.
      return part === 'move' ? descentStep(validator.loss('instead of a sum'), weights, sum(sizes)) : zeros;
    }
  }

  vectors(): never {
    throw new Error('Under secure aggregation no single update can be read.');
  }

  /** Devices would refuse a second request. This makes a simulation fail too. */
  private askOnce(what: string): void {
    if (this.asked.has(what)) throw new Error(`Under secure aggregation a client gives one ${what} a round.`);
    this.asked.add(what);
  }
}

/** A move down the gradient, as long as `length` if that lowers the loss. Clients sum again only at another model. */
async function descentStep(loss: Loss, weights: Float32Array, length: number): Promise<Float64Array> {
  const { value, gradient } = await loss.evaluate(weights);
  const move = Float64Array.from(gradient);
  scale(move, length / (norm(move) || 1));
  for (let i = 0; i < MAX_HALVINGS; i++) {
    const reached = weights.slice();
    addScaled(reached, -1, move);
    if ((await loss.evaluate(reached)).value <= value) break;
    scale(move, 0.5);
  }
  return move;
}
