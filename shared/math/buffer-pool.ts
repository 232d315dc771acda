import type { Vector } from './vectors.js';

/**
 * Reuses the same vectors in every round. V8 runs a full collection for every few megabytes of new typed arrays, which
 * stalls the thread that all others wait for.
 */
export class BufferPool<Item extends Vector> {
  private readonly vectors: Item[] = [];
  private lent = 0;

  constructor(private readonly create: (length: number) => Item) {}

  /** Returns a vector that is not cleared. */
  take(length: number): Item {
    if (this.vectors[this.lent]?.length !== length) this.vectors[this.lent] = this.create(length);
    return this.vectors[this.lent++];
  }

  /** Makes all vectors available again. */
  releaseAll(): void {
    this.lent = 0;
  }
}
