import { checkLimit } from '../limits.js';

/** A cell of a format that has types. Dates and booleans are text, as in a CSV file. */
export type Cell = string | number | undefined;

const BLOCK_LENGTH = 2 ** 18;

function csvCell(cell: Cell): string {
  if (cell === undefined) return '';
  if (typeof cell === 'string') return `"${cell.replaceAll('"', '""').replace(/[\r\n]/g, ' ')}"`;
  // A fourth decimal keeps 1.234 from being read as 1234 beside text such as "1,5".
  const text = String(cell);
  return text.at(-4) === '.' ? `${text}0` : text;
}

/** Writes rows as CSV, a line each, so that every format goes through the same rules for rows and values. */
export async function* csvBlocks(
  rows: AsyncIterable<Iterable<readonly Cell[] | undefined>> | Iterable<Iterable<readonly Cell[] | undefined>>,
  width: number,
  name: string,
): AsyncGenerator<string> {
  let block = '';
  let length = 0;
  for await (const batch of rows) {
    for (const row of batch) {
      for (let i = 0; row && i < width; i++) {
        block += i > 0 ? `,${csvCell(row[i])}` : csvCell(row[i]);
        checkLimit(name, 'rowLength', block.length - BLOCK_LENGTH);
      }
      // A separator marks a row that a sheet leaves out, so that `predict` keeps its place.
      block += row ? '\n' : ',\n';
      if (block.length < BLOCK_LENGTH) continue;
      length += block.length;
      checkLimit(name, 'bytes', length);
      yield block;
      block = '';
    }
  }
  yield block;
}

/** A moment as ISO 8601 text, without the time if that is midnight. */
export function dateText(date: Date): string | undefined {
  return date
    .toJSON()
    ?.replace(/(T00:00:00)?\.000Z$|Z$/, '')
    .replace('T', ' ');
}
