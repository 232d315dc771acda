import { median } from '../math/statistics.js';
import { type CsvRow, isFilled, splitRows } from './csv-rows.js';
import { nameKey } from './names.js';
import { isMissing, parseNumber } from './numbers.js';

/** How a delimited file is laid out, as its first rows show. */
export interface CsvLayout {
  readonly delimiter: string;
  readonly headerLine: number;
  /** A row of units under the header. */
  readonly unitsLine?: number;
}

/** The comma is last, so that it loses a tie: it also occurs inside numbers and text. */
const DELIMITERS: readonly string[] = ['\t', ';', '|', ','];
const SAMPLE_ROWS = 100;

const filledCells = (row: CsvRow): number => row.cells.filter(isFilled).length;
const isNumber = (cell: string | undefined): boolean => cell !== undefined && parseNumber(cell) !== undefined;
const hasNumber = (row: CsvRow): boolean => row.cells.some(isNumber);

/**
 * Guesses the header: the first row with about as many cells as the data rows, or a fuller row of names right below it.
 */
function headerByShape(rows: readonly CsvRow[]): number {
  const counts = rows.slice(rows.length >> 1).map(filledCells);
  const medianCount = median(counts);
  let index = rows.findIndex((row) => filledCells(row) > medianCount / 2);
  const fuller = (next: CsvRow | undefined): boolean =>
    next !== undefined &&
    filledCells(next) > filledCells(rows[index]) &&
    !hasNumber(next) &&
    !repeatsBelow(rows, index + 1);
  while (index + 2 < rows.length && fuller(rows[index + 1])) index++;
  return index;
}

/**
 * Whether some of a row's cells recur further down. Values do, but column names recur only when the whole header does.
 */
function repeatsBelow(rows: readonly CsvRow[], index: number): boolean {
  const { cells } = rows[index];
  const same = (row: CsvRow): number => cells.filter((cell, i) => isFilled(cell) && cell === row.cells[i]).length;
  const all = filledCells(rows[index]);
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
    const doubtful =
      filledCells(rows[other]) < filledCells(rows[index]) || hasNumber(rows[other]) || repeatsBelow(rows, other);
    if (found > 1 || !doubtful) [index, matches] = [other, found];
  }
  return { index, matches };
}

/** Whether the first row holds units: it has no numbers, and has words above two or more numeric columns. */
function isUnitsRow(rows: readonly CsvRow[]): boolean {
  const [row, ...below] = rows;
  if (below.length === 0 || hasNumber(row) || repeatsBelow(rows, 0)) return false;
  const overNumbers = (cell: string, i: number): boolean =>
    !isMissing(cell, true) &&
    below.slice(0, 5).filter(({ cells }) => isNumber(cells[i])).length > Math.min(5, below.length) / 2;
  return row.cells.filter(overNumbers).length > 1;
}

/** Detects the delimiter and the header. Returns undefined if `text` holds no complete row. */
export function detectLayout(text: string, firstLine: number, columns: readonly string[]): CsvLayout | undefined {
  const hints = new Set(columns.map(nameKey));
  const declared = /^\s*"?sep=([\t;|,: ])"?[\t;|,]*\n/i.exec(text);
  let best: CsvLayout | undefined;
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
    // Layouts are ranked by expected names found, then by having several columns, then by rows as wide as the header.
    const score = (matches * 2 + Number(header.cells.length > 1)) * (SAMPLE_ROWS + 1) + fitting;
    if (score <= bestScore) continue;
    const unitsLine = isUnitsRow(rows.slice(index + 1)) ? rows[index + 1].line : undefined;
    [best, bestScore] = [{ delimiter, headerLine: header.line, unitsLine }, score];
  }
  return best;
}
