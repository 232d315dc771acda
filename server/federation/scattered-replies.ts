import { addScaled, type Vector } from '../../shared/math/vectors.js';
import type { Part } from '../../shared/round/work.js';
import { LocalReplies, type ReceivedReply, type Replies, type ReplyHolder, type ReplyQueries } from './replies.js';

interface Group {
  /** Where its replies stand among all. */
  readonly places: readonly number[];
  readonly queries: ReplyQueries;
}

/** Replies of which gateways hold some. Each holder answers for its own, so one vector comes from each, not from each client. */
export class DistributedReplies implements Replies {
  readonly losses: readonly number[];
  private readonly groups: readonly Group[];

  constructor(
    replies: readonly ReceivedReply[],
    private readonly size: number,
  ) {
    this.losses = replies.map(({ loss }) => loss);
    const holders = new Set<ReplyHolder | undefined>(replies.map(({ remote: elsewhere }) => elsewhere?.holder));
    this.groups = [...holders].map((holder) => {
      const places = [...replies.keys()].filter((place) => replies[place].remote?.holder === holder);
      const own = places.map((place) => replies[place]);
      return {
        places,
        queries:
          holder?.queries(own.map(({ remote: elsewhere }) => Number(elsewhere?.ticket))) ?? new LocalReplies(own, size),
      };
    });
  }

  dots(part: Part, vector: Vector): Promise<Float64Array> {
    return this.each((queries) => queries.dots(part, vector));
  }

  products(a: Part, b: Part): Promise<Float64Array> {
    return this.each((queries) => queries.products(a, b));
  }

  async sum(part: Part, coefficients: ArrayLike<number>): Promise<Float64Array> {
    const sums = this.groups.map(({ places, queries }) =>
      queries.sum(
        part,
        places.map((place) => coefficients[place]),
      ),
    );
    const total = new Float64Array(this.size);
    for (const partial of await Promise.all(sums)) addScaled(total, 1, partial);
    return total;
  }

  vectors(): never {
    throw new Error('Gateways do not hand over single updates.');
  }

  private async each(ask: (queries: ReplyQueries) => Promise<Float64Array>): Promise<Float64Array> {
    const values = new Float64Array(this.losses.length);
    const answers = await Promise.all(this.groups.map(({ queries }) => ask(queries)));
    for (const [group, { places }] of this.groups.entries()) {
      for (const [i, place] of places.entries()) values[place] = answers[group][i];
    }
    return values;
  }
}
