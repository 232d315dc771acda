import type { RunContext } from '../../server/run/context.js';
import type { DataFinding, Dataset } from '../../shared/data/index.js';
import { sum } from '../../shared/math/vectors.js';
import { printable } from '../../shared/text.js';

/** How often each row occurs, by a 53-bit hash of its inputs and label. */
type RowCounts = Map<number, number>;

function tally(values: Iterable<number>): RowCounts {
  const counts: RowCounts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return counts;
}

function countRows({ rows, inputs, labels }: Dataset): RowCounts {
  const [words, labelWords] = [inputs, labels].map(
    (array) => new Int32Array(array.buffer, array.byteOffset, array.length),
  );
  const width = inputs.length / rows;
  const count = labels.length / rows;
  const hashes = new Float64Array(rows);
  for (let row = 0; row < rows; row++) {
    let [a, b] = [1, 2];
    for (let i = 0; i < width + count; i++) {
      const word = i < width ? words[row * width + i] : labelWords[row * count + i - width];
      a = Math.imul(a ^ word, 0x85ebca6b);
      a ^= a >>> 15;
      b = Math.imul(b + word, 0xc2b2ae35);
      b ^= b >>> 13;
    }
    hashes[row] = (a >>> 0) * 2 ** 21 + (b >>> 11);
  }
  return tally(hashes);
}

/** The chance that two rows are equal, if the columns were independent. */
function chanceOfEqualRows({ rows, inputs, labels }: Dataset): number {
  const width = inputs.length / rows;
  const chanceIn = (values: Float32Array): number =>
    sum([...tally(values).values()].map((n) => (n / values.length) ** 2));
  let chance = chanceIn(labels);
  for (let i = 0; i < width && chance > 1e-20; i++)
    chance *= chanceIn(new Float32Array(rows).map((_, row) => inputs[row * width + i]));
  return chance;
}

/**
 * How many rows of `held` are also in `site`, or 0 if chance explains them. Only rows that occur once in the larger set
 * are evidence. By Good and Turing's estimate, a fresh row equals one of those with probability 2 * (the number of rows
 * that occur twice) / rows. Counting every repeated row allows for the noise in that number.
 */
export function countSharedRows(held: Dataset, site: Dataset, heldCounts: RowCounts = countRows(held)): number {
  const siteCounts = countRows(site);
  const [small, large] = held.rows < site.rows ? [heldCounts, siteCounts] : [siteCounts, heldCounts];
  const [fewer, more] = [Math.min(held.rows, site.rows), Math.max(held.rows, site.rows)];
  const matches = [...small.keys()].filter((hash) => large.get(hash) === 1).length;
  if (matches < Math.max(3, fewer / 50)) return 0;
  const repeated = [...large.values()].filter((count) => count > 1).length;
  const independent = Math.min(fewer * more * chanceOfEqualRows(held), fewer / more);
  const expected = (2 * repeated * fewer) / more + independent;
  if (matches <= 2 * expected + 4 * Math.sqrt(expected)) return 0;
  return sum([...heldCounts].map(([hash, count]) => (siteCounts.has(hash) ? count : 0)));
}

/** Looks for validation and test rows in a client's file. Only a simulation has both at hand. */
export function sharedRowsCheck({
  task,
  validation,
  test,
}: Pick<RunContext, 'task' | 'validation' | 'test'>): (file: string, site: Dataset) => DataFinding[] {
  const sets = [
    { role: 'validation', data: validation, harm: 'The model is validated on rows that it trains on' },
    { role: 'test', data: test, harm: 'The test metrics are optimistic' },
  ] as const;
  const held = sets.flatMap(({ role, data, harm }) => {
    // Rows that the simulation itself holds out reach no client.
    const source = task[role];
    if (data === undefined || source === undefined) return [];
    const name = printable(typeof source === 'string' ? source : source.images);
    return [{ name, data, harm, counts: countRows(data) }];
  });
  return (file, site) =>
    held.flatMap(({ name, data, harm, counts }): DataFinding[] => {
      const shared = countSharedRows(data, site, counts);
      const message =
        `${file}: ${shared} of the ${data.rows} rows of ${name} are also in this file, more than chance explains. ` +
        `${harm}. Remove them from one of the two files.`;
      return shared > 0 ? [{ kind: 'shared-rows', message, columns: [] }] : [];
    });
}
