import { addScaled, type Vector } from '../../shared/math/vectors.js';
import type { Part } from '../../shared/round/work.js';
import { HeldReplies, type Holder, type Queries, type ReceivedReply, type Replies } from './replies.js';

interface Group {
  /** Where its replies stand among all. */
  readonly places: readonly number[];
  readonly queries: Queries;
}

/** Replies of which gateways hold some. Each holder answers for its own, so one vector comes from each, not from each client. */
export class ScatteredReplies implements Replies {
  readonly losses: readonly number[];
  private readonly groups: readonly Group[];

  constructor(
    replies: readonly ReceivedReply[],
    private readonly size: number,
  ) {
    this.losses = replies.map(({ loss }) => loss);
    const holders = new Set<Holder | undefined>(replies.map(({ elsewhere }) => elsewhere?.holder));
    this.groups = [...holders].map((holder) => {
      const places = [...replies.keys()].filter((place) => replies[place].elsewhere?.holder === holder);
      const own = places.map((place) => replies[place]);
      return {
        places,
        queries: holder?.queries(own.map(({ elsewhere }) => Number(elsewhere?.ticket))) ?? new HeldReplies(own, size),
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

  private async each(ask: (queries: Queries) => Promise<Float64Array>): Promise<Float64Array> {
    const values = new Float64Array(this.losses.length);
    const answers = await Promise.all(this.groups.map(({ queries }) => ask(queries)));
    for (const [group, { places }] of this.groups.entries()) {
      for (const [i, place] of places.entries()) values[place] = answers[group][i];
    }
    return values;
  }
}
