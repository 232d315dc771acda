// A row of a language task: the tokens of a prompt and its answer, zeros up to the model's length, and then FIELDS.

/** With the last two in each row, a batch is all that sampling needs. */
export const FIELDS = ['promptLength', 'answerLength', 'answerTokens', 'endToken'] as const;

export interface TokenRow {
  readonly prompt: readonly number[];
  /** It closes with `endToken`, unless it has `answerTokens` without it. */
  readonly answer: readonly number[];
  /** The most tokens that an answer may have. */
  readonly answerTokens: number;
  readonly endToken: number;
}

export function packRows(rows: readonly TokenRow[], width: number): Float32Array {
  const inputs = new Float32Array(rows.length * width);
  for (const [row, { prompt, answer, answerTokens, endToken }] of rows.entries()) {
    inputs.set([...prompt, ...answer], row * width);
    inputs.set([prompt.length, answer.length, answerTokens, endToken], (row + 1) * width - FIELDS.length);
  }
  return inputs;
}

export function unpackRows(inputs: Float32Array, width: number): TokenRow[] {
  return Array.from({ length: inputs.length / width }, (_, index) => {
    const row = [...inputs.subarray(index * width, (index + 1) * width)];
    const [start, length, answerTokens, endToken] = row.slice(-FIELDS.length);
    return { prompt: row.slice(0, start), answer: row.slice(start, start + length), answerTokens, endToken };
  });
}

/** An answer's tokens without the one that ends it. */
export function wordsOf({ answer, endToken }: TokenRow): readonly number[] {
  return answer.at(-1) === endToken ? answer.slice(0, -1) : answer;
}

/** The items that differ in their key, and the place of each item among them. */
export function distinctBy<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => string,
): { distinct: Item[]; places: number[] } {
  const known = new Map<string, number>();
  const distinct: Item[] = [];
  const places = items.map((item) => {
    const key = keyOf(item);
    if (!known.has(key)) known.set(key, distinct.push(item) - 1);
    return known.get(key) as number;
  });
  return { distinct, places };
}
