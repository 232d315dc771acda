import { SteelyardError } from '../errors.js';
import { ColumnBuilder } from './column.js';
import { checkLimit } from './limits.js';
import { withoutSummaryRows } from './summary-rows.js';
import type { EmptyRow, Table } from './table.js';

/** Collects rows into columns, within the stated limits. */
export class TableBuilder {
  readonly name: string;
  readonly columns: ColumnBuilder[] = [];
  readonly notes: string[] = [];
  rows = 0;
  private readonly lines: number[] = [];
  private readonly emptyRows: EmptyRow[] = [];

  constructor(name: string) {
    this.name = name;
  }

  /** Adds a column, which is empty in all earlier rows. */
  addColumn(name: string): ColumnBuilder {
    const column = new ColumnBuilder(name);
    checkLimit(this.name, 'columns', this.columns.push(column));
    checkLimit(this.name, 'cells', this.rows * this.columns.length);
    while (column.length < this.rows) column.add('');
    return column;
  }

  /** Ends a row whose cells have been added to `columns`. */
  endRow(line?: number): void {
    if (line !== undefined) this.lines.push(line);
    checkLimit(this.name, 'rows', ++this.rows);
    checkLimit(this.name, 'cells', this.rows * this.columns.length);
    if (this.rows % 1024 > 0) return;
    const texts = this.columns.reduce((total, column) => total + column.textCount, 0);
    checkLimit(this.name, 'texts', texts);
  }

  /** Marks the place of a row without any value. */
  skipRow(line?: number): void {
    checkLimit(this.name, 'rows', this.rows + this.emptyRows.push({ before: this.rows, line }));
  }

  finish(): Table {
    const { name, rows, notes, emptyRows } = this;
    if (this.columns.length === 0)
      throw new SteelyardError(`${name} is empty. It needs column names and rows of data.`);
    if (rows === 0) throw new SteelyardError(`${name} has column names but no rows of data.`);
    const lines = this.lines.length > 0 ? Uint32Array.from(this.lines) : undefined;
    const columns = this.columns.map((column) => column.finish());
    return withoutSummaryRows({ name, rows, notes, lines, columns, emptyRows });
  }
}
