import { median } from '../math/statistics.js';
import { type CsvRow, isFilled, splitRows } from './csv-rows.js';
import { nameKey } from './names.js';
import { isMissing, readNumber } from './numbers.js';

/** How a delimited file is laid out, as its first rows show. */
export interface Layout {
  readonly delimiter: string;
  readonly headerLine: number;
  /** A row of units under the header. */
  readonly unitsLine?: number;
}

/** The comma is last because it also turns up inside numbers and text: in a tie, the other mark is the separator. */
const DELIMITERS: readonly string[] = ['\t', ';', '|', ','];
const SAMPLE_ROWS = 100;

const filled = (row: CsvRow): number => row.cells.filter(isFilled).length;
const isNumber = (cell: string | undefined): boolean => cell !== undefined && readNumber(cell) !== undefined;
const hasNumber = (row: CsvRow): boolean => row.cells.some(isNumber);

/** The first row about as full as the data, or a fuller row of names right under it. */
function headerByShape(rows: readonly CsvRow[]): number {
  const counts = rows.slice(rows.length >> 1).map(filled);
  const usual = median(counts);
  let index = rows.findIndex((row) => filled(row) > usual / 2);
  const fuller = (next: CsvRow | undefined): boolean =>
    next !== undefined && filled(next) > filled(rows[index]) && !hasNumber(next) && !repeatsBelow(rows, index + 1);
  while (index + 2 < rows.length && fuller(rows[index + 1])) index++;
  return index;
}

/** Values come again further down a column; names do not, unless the whole header does. */
function repeatsBelow(rows: readonly CsvRow[], index: number): boolean {
  const { cells } = rows[index];
  const same = (row: CsvRow): number => cells.filter((cell, i) => isFilled(cell) && cell === row.cells[i]).length;
  const all = filled(rows[index]);
  return rows.slice(index + 1).some((row) => same(row) > 0 && same(row) < all);
}

function findHeader(rows: readonly CsvRow[], hints: ReadonlySet<string>): { index: number; matches: number } {
  const count = (row: CsvRow): number => new Set(row.cells.map(nameKey).filter((key) => hints.has(key))).size;
  let index = headerByShape(rows);
  let matches = count(rows[index]);
  for (let other = 0; other < rows.length && matches < hints.size; other++) {
    const found = count(rows[other]);
    if (found <= matches) continue;
    // One name alone may be a title, or a class that was given as the label column by mistake.
    const doubtful = filled(rows[other]) < filled(rows[index]) || hasNumber(rows[other]) || repeatsBelow(rows, other);
    if (found > 1 || !doubtful) [index, matches] = [other, found];
  }
  return { index, matches };
}

/** A row with no number that has words over two or more columns of numbers. */
function holdsUnits(rows: readonly CsvRow[]): boolean {
  const [row, ...below] = rows;
  if (below.length === 0 || hasNumber(row) || repeatsBelow(rows, 0)) return false;
  const overNumbers = (cell: string, i: number): boolean =>
    !isMissing(cell, true) &&
    below.slice(0, 5).filter(({ cells }) => isNumber(cells[i])).length > Math.min(5, below.length) / 2;
  return row.cells.filter(overNumbers).length > 1;
}

/** Undefined where `text` holds no whole row. */
export function findLayout(text: string, firstLine: number, columns: readonly string[]): Layout | undefined {
  const hints = new Set(columns.map(nameKey));
  const declared = /^\s*"?sep=([\t;|,: ])"?[\t;|,]*\n/i.exec(text);
  let best: Layout | undefined;
  let bestScore = -1;
  for (const delimiter of declared ? [declared[1]] : DELIMITERS) {
    if (!declared && delimiter !== ',' && !text.includes(delimiter)) continue;
    const rows: CsvRow[] = [];
    splitRows(text, delimiter, firstLine, (row) => rows.push(row) < SAMPLE_ROWS);
    if (declared) rows.shift();
    if (rows.length === 0) continue;
    const { index, matches } = findHeader(rows, hints);
    const header = rows[index];
    const fitting = rows.filter((row) => !row.badQuote && row.cells.length === header.cells.length).length;
    // Known names count most, then having columns at all, then the rows that are as wide as the header.
    const score = (matches * 2 + Number(header.cells.length > 1)) * (SAMPLE_ROWS + 1) + fitting;
    if (score <= bestScore) continue;
    const unitsLine = holdsUnits(rows.slice(index + 1)) ? rows[index + 1].line : undefined;
    [best, bestScore] = [{ delimiter, headerLine: header.line, unitsLine }, score];
  }
  return best;
}
