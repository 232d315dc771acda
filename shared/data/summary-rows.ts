import { type Column, cellText } from './column.js';
import { nameKey } from './names.js';
import { CellForm, isMissing, parseNumber } from './numbers.js';
import { NumericColumn } from './numeric-column.js';
import { lineOf, type Table } from './table.js';

const SUMMARY_WORD =
  /^((grand |sub)?total[se]?|sum(me|a)?|gesamt|totaal|somme|mean|average|avg|median|min|max|count)(:| \(.*)?$/;
const MAX_FOOTER_ROWS = 6;

function cellsOf(table: Table, row: number): string[] {
  return table.columns.map((column) => cellText(column, row));
}

/** Whether the first filled cell of a row is a word such as "Total". */
export function isNamedAsSummary(table: Table, row: number): boolean {
  return SUMMARY_WORD.test(nameKey(cellsOf(table, row).find((cell) => cell !== '') ?? ''));
}

/** What the rows from `start` to `end` hold in one column, and whether the cell of `row` recurs among them. */
class ColumnSummary {
  numbers = 0;
  words = 0;
  nonzero = 0;
  sum = 0;
  largest = 0;
  recurs = false;
  readonly value: number;

  constructor(table: Table, column: Column, row: number, start: number, end: number) {
    const cells = new NumericColumn(table, column, '.');
    this.value = cells.isText(row) ? Number.NaN : cells.unbounded(row);
    for (let other = start; other < end; other++) {
      if (cells.isText(other)) {
        this.words++;
        this.recurs ||= cells.isText(row) && column.values[other] === column.values[row];
        continue;
      }
      const value = cells.unbounded(other);
      if (Number.isNaN(value)) continue;
      this.numbers++;
      if (value !== 0) this.nonzero++;
      this.sum += value;
      this.largest = Math.max(this.largest, Math.abs(value));
    }
  }

  /** A sum that is no larger than its terms could be a coincidence. */
  get isSum(): boolean {
    return Math.abs(this.sum) > 1.2 * this.largest && Math.abs(this.value / this.sum - 1) < 1e-3;
  }

  get isMean(): boolean {
    return Math.abs((this.value * this.numbers) / this.sum - 1) < 0.01;
  }
}

/** Whether `row` summarizes the rows from `start` to `end`. Its name alone does not decide: "Total" is also a brand. */
function isSummary(table: Table, row: number, start: number, end: number): boolean {
  const filled = table.columns.filter((column) => !isMissing(cellText(column, row), true));
  const numeric = filled.filter((column) => parseNumber(cellText(column, row)));
  const summarize = (column: Column): ColumnSummary => new ColumnSummary(table, column, row, start, end);
  const named = isNamedAsSummary(table, row) && filled.length === numeric.length + 1;
  // Some columns are enough to tell, and a wide table is then not read twice.
  const columns = numeric
    .filter((column) => column.values[row] !== 0 || column.forms?.[row] === CellForm.text)
    .slice(0, 20)
    .map(summarize);
  const sums = columns.filter(({ isSum, nonzero }) => isSum && (named || nonzero > 2)).length;
  const agree = columns.filter(({ isSum, isMean }) => isSum || isMean).length > columns.length / 2;
  if (agree && sums > (named || end - start > 7 ? 0 : 1)) return true;
  if (!named) return false;
  const { recurs, numbers, words } = summarize(filled[0]);
  const isOutside = columns.some(({ value, largest }) => Math.abs(value) > 2 * largest);
  return !recurs && (numbers > words || numeric.length === 0 || agree || isOutside);
}

/** The first row between the others that has "total" in its name and sums the rows above it. */
function firstSubtotal(table: Table, start: number, end: number): number | undefined {
  for (const { texts, values, forms } of table.columns.slice(0, 3)) {
    const text = texts.findIndex((word) => /total|summe/i.test(word));
    const row = text < 0 ? -1 : values.findIndex((value, i) => value === text && forms?.[i] === CellForm.text);
    if (row > start + 1 && row < end && isSummary(table, row, start, row)) return row;
  }
  return undefined;
}

/** Whether the first row holds units: no numbers and no values of its columns, but a word above a column of numbers. */
function startsWithUnits(table: Table): boolean {
  const cells = cellsOf(table, 0);
  if (cells.some((cell) => parseNumber(cell))) return false;
  const columns = table.columns
    .filter((_, i) => !isMissing(cells[i], true))
    .map((column) => new ColumnSummary(table, column, 0, 1, table.rows));
  const units = columns.filter(({ numbers, words }) => words <= numbers / 5).length;
  const hasNumbers = cellsOf(table, 1).some((cell) => parseNumber(cell));
  // A lone word is more likely a mistyped number, unless the rest of its row is blank.
  const isEnough = units > 1 || (units === 1 && columns.length === 1 && cells.length > 1);
  // A dash means "no unit", unless other rows use it for an empty cell.
  const dashed = table.columns.filter((_, i) => cells[i] === '-');
  const isDashes =
    columns.length === 0 &&
    dashed.length > 1 &&
    dashed.every(
      ({ values, forms }) =>
        !values.some((value, row) => row > 0 && value === values[0] && forms?.[row] === CellForm.text),
    );
  return hasNumbers && (isEnough || isDashes) && !columns.some(({ recurs }) => recurs);
}

/** The rows from `start` to `end`. Texts that only the other rows hold are blanked, so that no rule sees them. */
function sliceTable(table: Table, start: number, end: number): Table {
  const columns = table.columns.map((column): Column => {
    const [values, forms] = [column.values.subarray(start, end), column.forms?.subarray(start, end)];
    const texts = column.texts.map(() => '');
    forms?.forEach((form, row) => {
      if (form === CellForm.text) texts[values[row]] = column.texts[values[row]];
    });
    return { ...column, values, forms, texts, decimals: column.decimals?.subarray(start, end) };
  });
  const emptyRows = table.emptyRows?.map(({ before, line }) => ({ before: before - start, line }));
  return { ...table, rows: end - start, columns, lines: table.lines?.subarray(start, end), emptyRows };
}

/** Leaves out a first row of units, and rows of totals at either end, each with a note. */
export function withoutSummaryRows(table: Table): Table {
  const notes = [...table.notes];
  const note = (row: number, text: string): unknown => notes.push(`${table.name}: ${lineOf(table, row)} ${text}.`);
  const leaveOut = (row: number, what: string): unknown => note(row, `was taken for a row of ${what} and left out`);
  let [start, end] = [0, table.rows];
  if (end > 1 && startsWithUnits(table)) leaveOut(start++, 'units');
  // Of several last rows, such as "Total" and "Mean", each is compared with the data above them all.
  let footer = end - 1;
  while (footer > Math.max(start + 1, end - MAX_FOOTER_ROWS) && isNamedAsSummary(table, footer - 1)) footer--;
  while (footer < end && !(footer > start && isSummary(table, footer, start, footer))) footer++;
  for (let row = footer; row < end; row++) leaveOut(row, 'totals');
  end = footer;
  if (end - start > 3 && isSummary(table, start, start + 1, end)) leaveOut(start++, 'totals');
  const subtotal = firstSubtotal(table, start, end);
  if (subtotal !== undefined) note(subtotal, 'looks like a subtotal, but was read as data. Delete any such rows');
  return end - start < table.rows ? { ...sliceTable(table, start, end), notes, untrimmed: table } : { ...table, notes };
}

/** The table as `predict` needs it, with its empty rows in their places. Rows from a program are all kept. */
export function withEveryRow(source: Table): Table {
  const table = source.lines ? source : (source.untrimmed ?? source);
  const { rows, emptyRows = [] } = table;
  if (emptyRows.length === 0 || table.selection) return table;
  const length = rows + emptyRows.length;
  const columns = table.columns.map((column): Column => {
    const values = new Float64Array(length).fill(column.texts.length);
    const forms = new Uint8Array(length).fill(CellForm.text, rows);
    values.set(column.values);
    forms.set(column.forms ?? []);
    return { ...column, values, forms, texts: [...column.texts, ''] };
  });
  const place = (row: number): number => (row < rows ? row : emptyRows[row - rows].before - 0.5);
  const selection = Int32Array.from({ length }, (_, row) => row).sort((a, b) => place(a) - place(b) || a - b);
  const lines = table.lines && Uint32Array.from([...table.lines, ...emptyRows.map(({ line = 0 }) => line)]);
  return { ...table, rows: length, columns, selection, lines };
}

/** The rows that earlier releases took from the same file, which a run that they started must go on with. */
export function earlierReadings(table: Table): Table[] {
  const whole = table.untrimmed ?? table;
  const last = whole.rows - 1;
  return [whole, ...(!whole.matrix && isNamedAsSummary(whole, last) ? [sliceTable(whole, 0, last)] : [])];
}
