import type { Column } from './column.js';
import { CellForm, type DecimalMark, isMissing, type ParsedNumber, parseNumber } from './numbers.js';
import { cellError, storedRow, type Table } from './table.js';

/** What a column's cells hold. It is computed once, and shared by every subset of the table. */
interface ColumnProfile {
  /** The number that each of the column's texts spells: NaN for a missing value, and undefined for any other word. */
  readonly parsedTexts: readonly (ParsedNumber | undefined)[];
  /** The decimal marks that the column's numbers use unambiguously. */
  readonly marks: ReadonlySet<DecimalMark>;
}

const MISSING_NUMBER: ParsedNumber = { form: CellForm.plain, value: Number.NaN };
const LARGEST_FLOAT32 = 3.4e38;
const profiles: WeakMap<Column, ColumnProfile> = new WeakMap();

function profile(column: Column): ColumnProfile {
  const known = profiles.get(column);
  if (known) return known;
  const parsedTexts = column.texts.map(
    (text) => parseNumber(text) ?? (isMissing(text, true) ? MISSING_NUMBER : undefined),
  );
  const hasForm = (form: CellForm): boolean =>
    column.forms?.includes(form) || parsedTexts.some((parsed) => parsed?.form === form);
  const marks = new Set<DecimalMark>();
  if (hasForm(CellForm.point)) marks.add('.');
  if (hasForm(CellForm.comma)) marks.add(',');
  profiles.set(column, { parsedTexts: parsedTexts, marks });
  return { parsedTexts: parsedTexts, marks };
}

const marksByFile: WeakMap<readonly Column[], DecimalMark[]> = new WeakMap();

function fileDecimalMarks(columns: readonly Column[]): DecimalMark[] {
  const known = marksByFile.get(columns);
  if (known) return known;
  const numericColumns = columns.map(profile).filter(({ parsedTexts: readings }) => !readings.includes(undefined));
  const marks = [...new Set(numericColumns.flatMap((column) => [...column.marks]))];
  marksByFile.set(columns, marks);
  return marks;
}

/** Reads the cells of one column as numbers. */
export class NumericColumn {
  private readonly table: Table;
  private readonly column: Column;
  private readonly profile: ColumnProfile;
  private readonly decimal: DecimalMark | undefined;
  private readonly marks: Partial<Record<DecimalMark, DecimalMark>> = {};

  constructor(table: Table, column: Column, decimal: DecimalMark | undefined) {
    this.table = table;
    this.column = column;
    this.profile = profile(column);
    this.decimal = decimal;
  }

  isText(row: number): boolean {
    const { forms, values } = this.column;
    const stored = storedRow(this.table, row);
    return forms?.[stored] === CellForm.text && this.profile.parsedTexts[values[stored]] === undefined;
  }

  /** Returns NaN for an empty cell. */
  at(row: number): number {
    const stored = storedRow(this.table, row);
    let value = this.column.values[stored];
    let form = this.column.forms?.[stored] ?? CellForm.plain;
    if (form === CellForm.text) {
      const parsed = this.profile.parsedTexts[value];
      if (!parsed) {
        const fix = 'Correct or empty the cell, or list the column under "categorical" or "ignore" in the task.';
        throw cellError(this.table, this.column, row, `is not a number. ${fix}`);
      }
      ({ form, value } = parsed);
    }
    if (form >= CellForm.pointOrThousands) {
      const written = form === CellForm.pointOrThousands ? '.' : ',';
      this.marks[written] ??= this.inferDecimalMark(row, written);
      if (this.marks[written] !== written) value = Number((value * 1000).toPrecision(12));
    }
    if (Math.abs(value) > LARGEST_FLOAT32) {
      throw cellError(this.table, this.column, row, 'is too large to compute with. Correct or empty the cell.');
    }
    return value;
  }

  all(): Float64Array {
    const values = new Float64Array(this.table.rows);
    for (let row = 0; row < values.length; row++) values[row] = this.at(row);
    return values;
  }

  /** The decimal mark for a cell such as 1,234: as the file's other numbers show it, or else as the task says. */
  private inferDecimalMark(row: number, written: DecimalMark): DecimalMark {
    const own = this.profile.marks;
    if (own.size === 1 && own.has(written)) return written;
    const marks = new Set([...own, ...fileDecimalMarks(this.table.columns)]);
    if (marks.size === 1) return [...marks][0];
    if (this.decimal) return this.decimal;
    // With no other evidence, assume decimal points in a comma-separated file and decimal commas in a
    // semicolon-separated one.
    const { delimiter } = this.table;
    const usual = delimiter === ';' ? ',' : '.';
    if (marks.size === 0 && (written === usual || delimiter === ',')) return usual;
    const fix = 'Set "decimal" to "." or "," in the task, or save the numbers without thousands separators.';
    throw cellError(this.table, this.column, row, `may have a decimal mark or a thousands separator. ${fix}`);
  }
}
