/** A chunk that reaches twice this length is split. */
const CHUNK_LENGTH = 256;

/** The first index below `length` at which `isPast` holds, or `length`. It must hold for all later ones. */
export function bisect(length: number, isPast: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** A list that stays sorted and can be read by rank. It is kept in short arrays, so that a change moves few items. */
export class SortedList<Item> {
  length = 0;
  private readonly chunks: { readonly items: Item[]; readonly keys: number[] }[] = [];
  private readonly lastKeys: number[] = [];
  /** The number of items up to the end of each chunk. It is worked out again after a change. */
  private ends: number[] | undefined;

  /**
   * Items are ordered by `keyOf`, and equal keys by `compare`. An item's place must not change while it is in the list.
   * The keys lie side by side, so a search among a million items reads few of them from memory.
   */
  constructor(
    private readonly compare: (a: Item, b: Item) => number,
    private readonly keyOf: (item: Item) => number = () => 0,
  ) {}

  /** Items that come in order need no search. */
  add(item: Item): void {
    const { chunks, lastKeys } = this;
    const key = this.keyOf(item);
    let c = chunks.length - 1;
    if (c < 0 || this.order(c, chunks[c].items.length - 1, item, key) <= 0) {
      if (c < 0 || chunks[c].items.length >= CHUNK_LENGTH) chunks[++c] = { items: [], keys: [] };
      chunks[c].items.push(item);
      chunks[c].keys.push(key);
      lastKeys[c] = key;
    } else {
      const [found, i] = this.find(item, key);
      const { items, keys } = chunks[found];
      items.splice(i, 0, item);
      keys.splice(i, 0, key);
      if (items.length >= 2 * CHUNK_LENGTH) {
        chunks.splice(found + 1, 0, { items: items.splice(CHUNK_LENGTH), keys: keys.splice(CHUNK_LENGTH) });
        lastKeys.splice(found, 0, keys[CHUNK_LENGTH - 1]);
      }
    }
    this.length++;
    this.ends = undefined;
  }

  /** Removes one item that compares as equal, if there is any. */
  delete(item: Item): void {
    const { chunks, lastKeys } = this;
    if (chunks.length === 0) return;
    const key = this.keyOf(item);
    const [c, i] = this.find(item, key);
    const { items, keys } = chunks[c];
    if (i === items.length || this.order(c, i, item, key) !== 0) return;
    items.splice(i, 1);
    keys.splice(i, 1);
    if (items.length > 0) lastKeys[c] = keys[keys.length - 1];
    else for (const list of [chunks, lastKeys]) list.splice(c, 1);
    this.length--;
    this.ends = undefined;
  }

  at(rank: number): Item | undefined {
    let total = 0;
    this.ends ??= this.chunks.map(({ items }) => {
      total += items.length;
      return total;
    });
    const { ends } = this;
    const c = bisect(ends.length, (index) => ends[index] > rank);
    return this.chunks[c]?.items[c === 0 ? rank : rank - ends[c - 1]];
  }

  toArray(): Item[] {
    return this.chunks.flatMap(({ items }) => items);
  }

  private order(c: number, i: number, item: Item, key: number): number {
    const { items, keys } = this.chunks[c];
    return keys[i] - key || this.compare(items[i], item);
  }

  /** The chunk and the index of the first item that is not before this one, or the end of the last chunk. */
  private find(item: Item, key: number): [number, number] {
    const { chunks, lastKeys } = this;
    const c = bisect(
      chunks.length - 1,
      (index) => (lastKeys[index] - key || this.order(index, chunks[index].items.length - 1, item, key)) >= 0,
    );
    return [c, bisect(chunks[c].items.length, (index) => this.order(c, index, item, key) >= 0)];
  }
}
