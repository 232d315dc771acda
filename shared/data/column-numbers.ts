import type { Column } from './column.js';
import { type DecimalMark, Form, isMissing, type Reading, readNumber } from './numbers.js';
import { cellError, storedRow, type Table } from './table.js';

/** What the cells of a whole column are, found once and shared by every subset of its table. */
interface Survey {
  /** For each of the column's texts: NaN where it says "no value", and undefined where it is no number. */
  readonly readings: readonly (Reading | undefined)[];
  /** The decimal marks that its numbers show beyond doubt. */
  readonly marks: ReadonlySet<DecimalMark>;
}

const NO_VALUE: Reading = { form: Form.plain, value: Number.NaN };
const LARGEST_FLOAT32 = 3.4e38;
const surveys: WeakMap<Column, Survey> = new WeakMap();

function survey(column: Column): Survey {
  const known = surveys.get(column);
  if (known) return known;
  const readings = column.texts.map((text) => readNumber(text) ?? (isMissing(text, true) ? NO_VALUE : undefined));
  const shows = (form: Form): boolean =>
    column.forms?.includes(form) || readings.some((reading) => reading?.form === form);
  const marks = new Set<DecimalMark>();
  if (shows(Form.point)) marks.add('.');
  if (shows(Form.comma)) marks.add(',');
  surveys.set(column, { readings, marks });
  return { readings, marks };
}

const marksOfFiles: WeakMap<readonly Column[], DecimalMark[]> = new WeakMap();

function fileMarks(columns: readonly Column[]): DecimalMark[] {
  const known = marksOfFiles.get(columns);
  if (known) return known;
  const ofNumbers = columns.map(survey).filter(({ readings }) => !readings.includes(undefined));
  const marks = [...new Set(ofNumbers.flatMap((column) => [...column.marks]))];
  marksOfFiles.set(columns, marks);
  return marks;
}

/** Reads the cells of one column as numbers. */
export class ColumnNumbers {
  private readonly table: Table;
  private readonly column: Column;
  private readonly survey: Survey;
  private readonly decimal: DecimalMark | undefined;
  private readonly marks: Partial<Record<DecimalMark, DecimalMark>> = {};

  constructor(table: Table, column: Column, decimal: DecimalMark | undefined) {
    this.table = table;
    this.column = column;
    this.survey = survey(column);
    this.decimal = decimal;
  }

  isText(row: number): boolean {
    const { forms, values } = this.column;
    const stored = storedRow(this.table, row);
    return forms?.[stored] === Form.text && this.survey.readings[values[stored]] === undefined;
  }

  /** NaN for an empty cell. */
  at(row: number): number {
    const stored = storedRow(this.table, row);
    let value = this.column.values[stored];
    let form = this.column.forms?.[stored] ?? Form.plain;
    if (form === Form.text) {
      const reading = this.survey.readings[value];
      if (!reading) {
        const fix = 'Correct or empty the cell, or list the column under "categorical" or "ignore" in the task.';
        throw cellError(this.table, this.column, row, `is not a number. ${fix}`);
      }
      ({ form, value } = reading);
    }
    if (form >= Form.pointOrThousands) {
      const written = form === Form.pointOrThousands ? '.' : ',';
      this.marks[written] ??= this.findMark(row, written);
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
  private findMark(row: number, written: DecimalMark): DecimalMark {
    const own = this.survey.marks;
    if (own.size === 1 && own.has(written)) return written;
    const marks = new Set([...own, ...fileMarks(this.table.columns)]);
    if (marks.size === 1) return [...marks][0];
    if (this.decimal) return this.decimal;
    // Failing those, commas between cells go with decimal points, and semicolons with decimal commas.
    const { delimiter } = this.table;
    const usual = delimiter === ';' ? ',' : '.';
    if (marks.size === 0 && (written === usual || delimiter === ',')) return usual;
    const fix = 'Set "decimal" to "." or "," in the task, or save the numbers without thousands separators.';
    throw cellError(this.table, this.column, row, `may have a decimal mark or a thousands separator. ${fix}`);
  }
}
