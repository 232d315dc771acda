import type { Vector } from './vectors.js';

/**
 * Lends the same vectors round after round. V8 answers every few megabytes of new typed arrays with a full collection,
 * which stops the thread that all others wait for.
 */
export class BufferPool<Item extends Vector> {
  private readonly vectors: Item[] = [];
  private lent = 0;

  constructor(private readonly create: (length: number) => Item) {}

  /** Holds what its last borrower left. */
  take(length: number): Item {
    if (this.vectors[this.lent]?.length !== length) this.vectors[this.lent] = this.create(length);
    return this.vectors[this.lent++];
  }

  /** Ends every loan. */
  releaseAll(): void {
    this.lent = 0;
  }
}
