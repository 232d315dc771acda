import type { Column } from './column.js';
import { CellForm, type DecimalMark, isMissing, type ParsedNumber, parseNumber } from './numbers.js';
import { cellError, storedRow, type Table, textAt } from './table.js';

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
  /** The first row in which a mark such as that of 1,200 was read as a decimal mark. */
  private guessed: number | undefined;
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
    const value = this.unbounded(row);
    if (Math.abs(value) > LARGEST_FLOAT32) {
      throw cellError(this.table, this.column, row, 'is too large to compute with. Correct or empty the cell.');
    }
    return value;
  }

  /** Like `at`, but for a number of any size. */
  unbounded(row: number): number {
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
      else this.guessed ??= row;
    }
    return value;
  }

  all(): Float64Array {
    const values = new Float64Array(this.table.rows);
    for (let row = 0; row < values.length; row++) values[row] = this.at(row);
    return values;
  }

  /**
   * Of the rows read so far, one whose 1,200 was read as 1.2 although the column suggests thousands: it shows no other
   * decimals, and it holds money or whole numbers in the hundreds.
   */
  doubtfulRow(): number | undefined {
    const { guessed, column, profile } = this;
    if (guessed === undefined || profile.marks.size > 0 || this.decimal) return undefined;
    return /\p{Sc}/u.test(textAt(this.table, column, guessed)) || this.hasHundreds() ? guessed : undefined;
  }

  hasHundreds(): boolean {
    return this.column.values.some((value, row) => {
      const form = this.column.forms?.[row];
      const cell = form === CellForm.text ? this.profile.parsedTexts[value] : { form, value };
      return cell?.form === CellForm.plain && Math.abs(cell.value) >= 100 && Math.abs(cell.value) < 1000;
    });
  }

  notes(): string[] {
    const row = this.doubtfulRow();
    if (row === undefined) return [];
    const fix = 'If that is a thousands separator, remove it, or set "decimal" in the task to the other mark.';
    return [cellError(this.table, this.column, row, `was read as ${this.at(row)}. ${fix}`).message];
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

/** The table with the given unit taken off the cells of each column, so that "52.2 kg" is a number. */
export function withoutUnits(table: Table, units: ReadonlyMap<Column | undefined, string>): Table {
  if (units.size === 0) return table;
  const columns = table.columns.map((column) => {
    const unit = units.get(column);
    if (unit === undefined) return column;
    const strip = (text: string): string => (parseNumber(text.replace(unit, '')) ? text.replace(unit, '') : text);
    return { ...column, texts: column.texts.map(strip) };
  });
  return { ...table, columns };
}
