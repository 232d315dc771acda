import { type Answer, PARTS, type Work } from '../../shared/round/work.js';
import { type ReceivedReply, shapesOf } from './replies.js';

export const NOT_FINITE = 'its numbers are not finite';

/** How a client's part in a round ended. */
export type ClientOutcome =
  | { readonly kind: 'counted'; readonly reply: ReceivedReply }
  | { readonly kind: 'declined' | 'refused' | 'absent'; readonly reason: string };

/** What became of one message. A repeated, late or uninvited one is `ignored`, and changes nothing. */
export type Receipt =
  { readonly kind: 'counted' } | { readonly kind: 'declined' | 'refused' | 'ignored'; readonly reason: string };

export interface RoundRules {
  readonly target: number;
  readonly quorum: number;
}

/** One attempt at one round: who is awaited, and what came back. It knows neither sockets nor clocks. */
export class Round {
  private readonly ended: Map<string, ClientOutcome> = new Map();
  private countedSoFar = 0;

  constructor(
    readonly number: number,
    /** 0 at first; a round that falls short of its quorum is drawn again. */
    readonly attempt: number,
    /** Each invited client's work, in id order. */
    readonly work: ReadonlyMap<string, Work>,
    readonly rules: RoundRules,
    /** The strategy's, if it has one. */
    readonly probe?: Float32Array,
  ) {}

  get outcomes(): ReadonlyMap<string, ClientOutcome> {
    return this.ended;
  }

  get counted(): number {
    return this.countedSoFar;
  }

  /** Nobody is awaited any more. */
  get settled(): boolean {
    return this.ended.size === this.work.size;
  }

  /** Enough replies counted. A round that invited nobody passes, and changes nothing. */
  get hasQuorum(): boolean {
    return this.work.size === 0 || this.countedSoFar >= this.rules.quorum;
  }

  awaits(id: string): boolean {
    return this.work.has(id) && !this.ended.has(id);
  }

  receive(id: string, round: number, outcome: Answer): Receipt {
    const work = this.work.get(id);
    if (round !== this.number) return { kind: 'ignored', reason: `round ${round} is not open` };
    if (work === undefined) return { kind: 'ignored', reason: `it was not invited to round ${round}` };
    if (this.ended.has(id)) return { kind: 'ignored', reason: `its part in round ${round} has ended` };
    if ('declined' in outcome) return this.end(id, 'declined', outcome.declined);
    const problem = validateReply(outcome.reply, work);
    if (problem !== undefined) return this.end(id, 'refused', problem);

    this.ended.set(id, { kind: 'counted', reply: outcome.reply });
    if (++this.countedSoFar >= this.rules.target) this.expire('enough others replied first');
    return { kind: 'counted' };
  }

  /** Stops waiting for one client, which left or sent something unreadable. */
  exclude(id: string, kind: 'refused' | 'absent', reason: string): void {
    if (this.awaits(id)) this.end(id, kind, reason);
  }

  /** Stops waiting for everyone, as at the deadline. */
  expire(reason = 'it missed the deadline'): void {
    for (const id of this.work.keys()) this.exclude(id, 'absent', reason);
  }

  /** The replies that counted, in id order whatever their order of arrival. */
  replies(): Map<string, ReceivedReply> {
    const replies = new Map<string, ReceivedReply>();
    for (const id of this.work.keys()) {
      const ending = this.ended.get(id);
      if (ending?.kind === 'counted') replies.set(id, ending.reply);
    }
    return replies;
  }

  private end(id: string, kind: 'declined' | 'refused' | 'absent', reason: string): Receipt {
    this.ended.set(id, { kind, reason });
    return { kind: kind === 'absent' ? 'ignored' : kind, reason };
  }
}

function validateReply(reply: ReceivedReply, work: Work): string | undefined {
  if (!Number.isSafeInteger(reply.rows) || reply.rows < 1) return 'its row count is not a positive whole number';
  const shapes = reply.shapes ?? shapesOf(reply);
  for (const part of PARTS) {
    const vector = shapes[part];
    if (!work.parts.includes(part)) {
      if (vector !== undefined) return `it sent a ${part} that was not asked for`;
    } else if (vector === undefined) return `its ${part} is missing`;
    else if (vector.length !== work.weights.length) {
      return `its ${part} has ${vector.length} numbers, not ${work.weights.length}`;
    } else if (!vector.finite) return NOT_FINITE;
  }
  return Number.isFinite(reply.loss) ? undefined : NOT_FINITE;
}
