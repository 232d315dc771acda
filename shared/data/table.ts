import { SteelyardError } from '../errors.js';
import { suggest } from '../suggest.js';
import { printable, quoted } from '../text.js';
import { type Column, cellSpelling, cellText } from './column.js';
import { NameIndex, normalizeName, valueKey } from './names.js';
import { parseNumber } from './numbers.js';
import type { PhotoFile } from './photos/source.js';

/** Rows of numbers without column names, from IDX files or typed arrays. */
export interface RawMatrix {
  readonly values: Uint8Array | Float32Array;
  /** The shape of one row: [features], [height, width] or [height, width, channels]. */
  readonly shape: readonly number[];
  /** Whether the labels are class indices instead of class names. */
  readonly indexLabels?: boolean;
}

/** The photos behind the stored rows of a table. */
export interface Photos {
  readonly files: readonly PhotoFile[];
  /** Present once they are decoded. */
  readonly pixels?: RawMatrix;
  /** A photo that cannot be read is an error, where otherwise it is left out. */
  readonly keepsAll?: boolean;
}

export interface EmptyRow {
  readonly before: number;
  readonly line?: number;
}

/** A file as it was read, before any task gives it meaning. Only `name` and `rows` are for use outside this folder. */
export interface Table {
  /** The file's name, safe to print. */
  readonly name: string;
  readonly rows: number;
  /** With a `matrix`, this holds only the label column, if there is one. */
  readonly columns: readonly Column[];
  readonly matrix?: RawMatrix;
  readonly photos?: Photos;
  /** Where the rows are the nodes of a graph. */
  readonly edges?: Table;
  /** For a subset, the stored row behind each of its rows. */
  readonly selection?: Int32Array;
  /** The line on which each stored row starts. */
  readonly lines?: Uint32Array;
  readonly delimiter?: string;
  /** The text was not Unicode, and its code page is not resolved yet. */
  readonly legacy?: boolean;
  /** Rows without any value, which only `predict` keeps. `before` is the row that follows each. */
  readonly emptyRows?: readonly EmptyRow[];
  /** The table with its rows of units and totals, if it had any. */
  readonly untrimmed?: Table;
  /** Notes for the user on what the reader skipped. */
  readonly notes: readonly string[];
}

/** The name of the label column beside a matrix. */
export const MATRIX_LABEL = 'label';

export function storedRow(table: Table, row: number): number {
  return table.selection ? table.selection[row] : row;
}

/** The given rows of a table, which share its cells. */
export function subsetTable(table: Table, rows: ArrayLike<number>): Table {
  const selection = Int32Array.from(rows, (row) => {
    if (!(row >= 0 && row < table.rows))
      throw new RangeError(`Row ${row} is not among the ${table.rows} of the table.`);
    return storedRow(table, row);
  });
  return { ...table, rows: selection.length, selection };
}

export function lineOf(table: Table, row: number): string {
  const stored = storedRow(table, row);
  if (table.photos) return printable(table.photos.files[stored].name);
  return table.lines ? `line ${table.lines[stored]}` : `row ${stored + 1}`;
}

export function textAt(table: Table, column: Column, row: number): string {
  return cellText(column, storedRow(table, row));
}

export function spellingAt(table: Table, column: Column, row: number): string {
  return cellSpelling(column, storedRow(table, row));
}

/** An error that names the file, line, column and value. `problem` continues the sentence after the value. */
export function cellError(table: Table, column: Column, row: number, problem: string): SteelyardError {
  const location = `${table.name}, ${lineOf(table, row)}, column ${quoted(column.name)}`;
  return new SteelyardError(`${location}: ${quoted(textAt(table, column, row))} ${problem}`);
}

const indexes: WeakMap<readonly Column[], NameIndex> = new WeakMap();

export function findColumn(table: Table, name: string): Column | undefined {
  const index = indexes.get(table.columns) ?? new NameIndex(table.columns.map((column) => column.name));
  indexes.set(table.columns, index);
  const found = index.find(name);
  if (found.length > 1) {
    throw new SteelyardError(
      `${table.name} has ${found.length} columns named ${quoted(name)}. Give each its own name.`,
    );
  }
  return table.columns[found[0]];
}

/** `role` says what the column is wanted for, as in "for the labels". */
export function requireColumn(table: Table, name: string, role: string): Column {
  const column = findColumn(table, name);
  if (column) return column;
  const names = table.columns.map((other) => other.name);
  const lacksHeader = names.filter((other) => parseNumber(other)).length > names.length / 2;
  const advice = `${suggest(name, names)}${lacksHeader ? ' If its first row is data, add a row of column names.' : ''}`;
  throw new SteelyardError(`${table.name} has no column ${quoted(name)} ${role}.${names.length ? ` ${advice}` : ''}`);
}

/**
 * Factorizes a column: its distinct values in order of appearance, each as first spelled, and each row's index among
 * them.
 */
export function factorize(table: Table, column: Column): { names: string[]; codes: Int32Array } {
  const names: string[] = [];
  const byKey = new Map<string, number>();
  const codes = mapCells(table, column, (text) => {
    const key = valueKey(text);
    if (!byKey.has(key)) byKey.set(key, names.push(normalizeName(text)) - 1);
    return byKey.get(key) ?? 0;
  });
  return { names, codes };
}

/** Maps each cell to an integer. `code` is called once for each distinct text, with the first row that holds it. */
export function mapCells(
  table: Table,
  column: Column,
  code: (text: string, row: number) => number,
  read: typeof textAt = textAt,
): Int32Array {
  const known = new Map<string, number>();
  const codes = new Int32Array(table.rows);
  for (let row = 0; row < table.rows; row++) {
    const text = read(table, column, row);
    let value = known.get(text);
    if (value === undefined) {
      value = code(text, row);
      known.set(text, value);
    }
    codes[row] = value;
  }
  return codes;
}

/**
 * "Yes" and "yes" are usually one value, but "AA" and "aa" may be two. Returns a note on the first two spellings in a
 * column that `codeOf` reads as one. Cells without a code do not count.
 */
export function spellingNotes(
  table: Table,
  column: Column,
  key: 'classes' | 'categories',
  codeOf: (text: string) => number | undefined,
): string[] {
  const first = new Map<number, string>();
  const notes: string[] = [];
  const compare = (text: string): number => {
    const [code, name] = [codeOf(text), normalizeName(text)];
    if (code === undefined || notes.length > 0) return 0;
    const other = first.get(code) ?? name;
    first.set(code, other);
    if (other === name) return 0;
    return notes.push(
      `${table.name}, column ${quoted(column.name)}: ${quoted(other)} and ${quoted(name)} were read as one. ` +
        `To keep them apart, list both under "${key}" in the task.`,
    );
  };
  if (column.forms) mapCells(table, column, compare, spellingAt);
  return notes;
}
