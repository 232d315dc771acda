import { median } from '../math/statistics.js';
import { ANY_SPACE, type CsvRow, isFilled, splitRows, WIDE_SPACE } from './csv-rows.js';
import { checkLimit } from './limits.js';
import { nameKey } from './names.js';
import { isMissing, parseNumber } from './numbers.js';

/** How a delimited file is laid out, as its first rows show. */
export interface CsvLayout {
  readonly delimiter: string;
  readonly headerLine: number;
  /** A row of units under the header. */
  readonly unitsLine?: number;
  /** Each row starts with a name that has no cell in the header, as R's write.table does. */
  readonly rowNames?: boolean;
  /** How many filled lines stand above the first row of data. */
  readonly headLines: number;
  readonly namedColumns: number;
}

/** What the format, or a first pass over the file, has already settled. */
export interface KnownLayout {
  readonly delimiter?: string;
  readonly headerLine?: number;
  /** The number of filled lines. */
  readonly lines?: number;
}

/** The comma is last, so that it loses a tie: it also occurs inside numbers and text. */
const DELIMITERS: readonly string[] = ['\t', ';', '|', ','];
/** Spaces also occur inside names and text, so these count only where the others fail. */
const SPACES: readonly string[] = [ANY_SPACE, WIDE_SPACE, ' '];
const SAMPLE_ROWS = 100;
/** Text longer than this holds a row of megabytes, which is not worth three more tries. */
const MAX_SPACED_SAMPLE = 2 ** 22;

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

/** Whether every row has one cell more than the header, and that first cell looks like the row's name. */
function hasRowNames(header: CsvRow, rows: readonly CsvRow[], text: string, delimiter: string): boolean {
  const width = header.cells.length + 1;
  if (!rows.every(({ cells }) => cells.length === width)) return false;
  const names = rows.map(({ cells }) => cells[0]);
  const last = header.cells.findLastIndex(isFilled) + 1;
  if (!rows.some(({ cells }) => isFilled(cells[last])) || new Set(names).size < names.length) return false;
  if (names.every((name) => text.includes(`\n"${name}"`))) return true;
  if (rows.length < 2) return false;
  if (!names.some(isNumber)) return true;
  // Between commas, a whole number may be the first half of 1,5.
  const ascending = names.every((name, i) => i === 0 || Number(name) > Number(names[i - 1]));
  return names.every((name) => /^\d+$/.test(name)) && (delimiter !== ',' || (ascending && rows.length > 4));
}

interface Candidate extends CsvLayout {
  readonly score: number;
  readonly matches: number;
  /** Nearly all rows are as wide as the header, and there is a sign that they are a table. */
  readonly regular: boolean;
}

function tryLayout(
  text: string,
  firstLine: number,
  hints: ReadonlySet<string>,
  delimiter: string,
  declared: boolean,
  headerLine?: number,
): Candidate | undefined {
  const rows: CsvRow[] = [];
  splitRows(text, delimiter, firstLine, (row) => rows.push(row) < SAMPLE_ROWS);
  if (declared) rows.shift();
  if (rows.length === 0) return undefined;
  const { index, matches } = headerLine === undefined ? findHeader(rows, hints) : { index: 0, matches: 0 };
  const header = rows[index];
  const below = rows.slice(index + 1);
  const rowNames = hasRowNames(header, below, text, delimiter);
  const width = header.cells.length + Number(rowNames);
  const fits = (row: CsvRow): boolean => !row.badQuote && (row === header || row.cells.length === width);
  const unitsLine = isUnitsRow(below) ? below[0].line : undefined;
  return {
    delimiter,
    headerLine: header.line,
    unitsLine,
    rowNames,
    headLines: index + 1 + Number(declared) + Number(unitsLine !== undefined),
    namedColumns: filledCells(header),
    matches,
    // Layouts are ranked by expected names found, then by having several columns, then by rows as wide as the header.
    score: (matches * 2 + Number(header.cells.length > 1)) * (SAMPLE_ROWS + 1) + rows.filter(fits).length,
    regular:
      width > 1 &&
      (matches > 1 || below.filter(fits).length >= 0.6 * below.length) &&
      (matches > 0 || below.some(hasNumber)),
  };
}

/** Detects the delimiter and the header. Returns undefined if `text` holds no complete row. */
export function detectLayout(
  text: string,
  firstLine: number,
  columns: readonly string[],
  known: KnownLayout = {},
): CsvLayout | undefined {
  const hints = new Set(columns.map(nameKey));
  const declared = known.delimiter ? undefined : /^\s*"?sep=([\t;|,: ])"?[\t;|,]*\n/i.exec(text)?.[1];
  const candidates = (delimiters: readonly string[]): Candidate[] =>
    delimiters
      .flatMap((delimiter) => tryLayout(text, firstLine, hints, delimiter, Boolean(declared), known.headerLine) ?? [])
      .sort((a, b) => b.score - a.score);
  const given = known.delimiter ?? declared;
  if (given) return candidates([given]).at(0);
  const best = candidates(DELIMITERS.filter((delimiter) => delimiter === ',' || text.includes(delimiter))).at(0);
  const sound = best && best.namedColumns > 1 && (best.matches > 0 || (hints.size === 0 && best.regular));
  if (sound || !text.includes(' ') || text.length > MAX_SPACED_SAMPLE) return best;
  const spaced = candidates(SPACES).find(({ regular }) => regular);
  if (!spaced || !best) return spaced ?? best;
  if (best.namedColumns > 1)
    return spaced.matches > best.matches && spaced.headerLine !== best.headerLine ? spaced : best;
  return spaced.matches > best.matches || best.matches === 0 ? spaced : best;
}

/** Refuses a file whose lines are already known to be too many, before they are parsed. */
export function checkSize(name: string, { headLines, namedColumns }: CsvLayout, lines = 0): void {
  checkLimit(name, 'columns', namedColumns);
  checkLimit(name, 'rows', lines - headLines);
  checkLimit(name, 'cells', (lines - headLines) * namedColumns);
}
