import { yieldToEventLoop } from '../../shared/event-loop.js';
import type { BufferPool } from '../../shared/math/buffer-pool.js';
import { addAllScaled, allFinite, dot, type ScaledVector, type Vector } from '../../shared/math/vectors.js';
import { PARTS, type Part, type Reply } from '../../shared/round/work.js';

const NUMBERS_PER_BREATH = 2 ** 20;

/**
 * A round's replies in id order. Strategies ask questions instead of reading vectors, so the vectors may live elsewhere.
 * A part that a client was not asked for counts as zero.
 */
export interface Replies {
  /** Each client's objective at w. */
  readonly losses: readonly number[];
  /** part_i . vector, for each client. */
  dots(part: Part, vector: Vector): Promise<Float64Array>;
  /** a_i . b_i, for each client. */
  products(a: Part, b: Part): Promise<Float64Array>;
  /** The sum of coefficients_i part_i, in float64 and in id order. Valid until the round ends. */
  sum(part: Part, coefficients: ArrayLike<number>): Promise<Float64Array>;
  /** The vectors themselves, for a strategy that declares `needsEveryUpdate`. */
  vectors(part: Part): readonly Float32Array[];
}

export type ReplyQueries = Pick<Replies, 'dots' | 'products' | 'sum'>;

/** Another process that keeps replies' vectors, and answers questions about them. */
export interface ReplyHolder {
  queries(tickets: readonly number[]): ReplyQueries;
}

/** What a round must know of a reply's vectors in order to accept them. */
export type Shapes = Partial<Record<Part, { readonly length: number; readonly finite: boolean }>>;

export interface ReceivedReply extends Reply {
  /** Where another thread or process of ours has looked at the vectors already. */
  readonly shapes?: Shapes;
  /** Likewise: each part's dot product with the round's probe. */
  readonly probed?: Partial<Record<Part, number>>;
  /** Stands in for the vectors, where a gateway has kept them. */
  readonly remote?: { readonly holder: ReplyHolder; readonly ticket: number };
}

/** A holder went away with replies that had counted. The round can be asked again. */
export class RepliesLostError extends Error {}

/** A finite dot product with anything shows that a vector is finite, so one in `probed` spares a pass. */
export function shapesOf(reply: Reply, probed: ReceivedReply['probed'] = {}): Shapes {
  const shapes: Shapes = {};
  for (const part of PARTS) {
    const vector = reply[part];
    if (vector) shapes[part] = { length: vector.length, finite: Number.isFinite(probed[part]) || allFinite(vector) };
  }
  return shapes;
}

/** The reply with the passes over its vectors that need no other reply, for a thread that still has them in its cache. */
export function inspected(reply: Reply, probe: Float32Array | undefined): ReceivedReply {
  const probed: ReceivedReply['probed'] = {};
  for (const part of PARTS) if (probe && reply[part]) probed[part] = dot(reply[part], probe);
  return { ...reply, shapes: shapesOf(reply, probed), probed };
}

/** Replies held in this process. */
export class LocalReplies implements Replies {
  readonly losses: readonly number[];

  constructor(
    private readonly replies: readonly ReceivedReply[],
    private readonly size: number,
    private readonly given: { readonly sums?: BufferPool<Float64Array>; readonly probe?: Float32Array } = {},
  ) {
    this.losses = replies.map((reply) => reply.loss);
  }

  dots(part: Part, vector: Vector): Promise<Float64Array> {
    return this.each((reply) => {
      const known = vector === this.given.probe ? reply.probed?.[part] : undefined;
      return known ?? (reply[part] ? dot(reply[part], vector) : 0);
    });
  }

  products(a: Part, b: Part): Promise<Float64Array> {
    return this.each((reply) => (reply[a] && reply[b] ? dot(reply[a], reply[b]) : 0));
  }

  async sum(part: Part, coefficients: ArrayLike<number>): Promise<Float64Array> {
    const total = this.given.sums?.take(this.size).fill(0) ?? new Float64Array(this.size);
    const terms = this.replies.flatMap((reply, i): ScaledVector[] =>
      reply[part] && coefficients[i] !== 0 ? [[coefficients[i], reply[part]]] : [],
    );
    const perBreath = Math.ceil(NUMBERS_PER_BREATH / this.size);
    for (let first = 0; first < terms.length; first += perBreath) {
      addAllScaled(total, terms.slice(first, first + perBreath));
      await yieldToEventLoop();
    }
    return total;
  }

  vectors(part: Part): readonly Float32Array[] {
    return this.replies.map((reply) => reply[part] ?? new Float32Array(this.size));
  }

  private async each(measure: (reply: ReceivedReply) => number): Promise<Float64Array> {
    const values = new Float64Array(this.replies.length);
    for (const [i, reply] of this.replies.entries()) {
      values[i] = measure(reply);
      await yieldToEventLoop();
    }
    return values;
  }
}
