import { SteelyardError } from '../errors.js';
import { quoted } from '../text.js';
import { trimCell } from './column.js';
import { type CsvLayout, checkSize, detectLayout, type KnownLayout } from './csv-layout.js';
import { type CsvRow, isFilled, splitRows } from './csv-rows.js';
import type { Table } from './table.js';
import { TableBuilder } from './table-builder.js';

/** How far a quoted cell may run before its quote counts as never closed. */
const MAX_QUOTED_LENGTH = 2 ** 22;

/** Takes the rows of a delimited file in order, and keeps those that are data. */
class CsvTableBuilder {
  private readonly builder: TableBuilder;
  private readonly layout: CsvLayout;
  private header: readonly string[] = [];
  /** The positions of the columns that have a name. */
  private readonly named: number[] = [];
  private readonly unnamed: Set<number> = new Set();
  private readonly blankLines: number[] = [];
  private titleRows = 0;
  private repeatedHeaders = 0;

  constructor(name: string, layout: CsvLayout) {
    this.builder = new TableBuilder(name);
    this.layout = layout;
  }

  addRow(row: CsvRow): void {
    const { headerLine, unitsLine } = this.layout;
    if (row.badQuote && (row.line >= headerLine || row.cells.join().includes('\n'))) {
      throw quoteError(this.builder.name, row.line);
    }
    if (row.line < headerLine) this.titleRows++;
    else if (row.line === headerLine) this.start(row);
    else if (row.line === unitsLine) this.note(`line ${row.line} was taken for a row of units and left out`);
    else if (this.repeatsHeader(row)) this.repeatedHeaders++;
    else this.add(row);
  }

  /** A line of separators is an empty row, and so is a blank line between the rows of a single column. */
  addEmptyRow({ cells, line }: CsvRow): void {
    if (line < this.layout.headerLine) return;
    if (cells.length > 1) this.builder.skipRow(line);
    else if (this.header.length === 1) this.blankLines.push(line);
  }

  finish(): Table {
    const { builder } = this;
    if (this.repeatedHeaders > 0) this.note(`rows that repeat the header were left out (${this.repeatedHeaders})`);
    for (const position of this.unnamed) this.note(`column ${position + 1} has no name and was left out`);
    return { ...builder.finish(), delimiter: this.layout.delimiter };
  }

  private start({ cells, line }: CsvRow): void {
    this.header = [...(this.layout.rowNames ? [''] : []), ...cells.map(trimCell)];

    this.header.forEach((name, position) => {
      if (name === '') return;
      this.named.push(position);
      this.builder.addColumn(name);
    });
    if (this.titleRows > 0) this.note(`the header is on line ${line}, and the lines above it were left out`);
  }

  private repeatsHeader({ cells }: CsvRow): boolean {
    return this.named.length > 1 && this.named.every((i) => i < cells.length && trimCell(cells[i]) === this.header[i]);
  }

  private add(row: CsvRow): void {
    const { builder, named, header } = this;
    const { cells, line } = row;
    if (cells.length <= named[named.length - 1] || cells.slice(header.length).some(isFilled))
      throw this.raggedRowError(row);
    while (this.blankLines.length > 0) builder.skipRow(this.blankLines.shift());
    for (let i = 0; i < named.length; i++) builder.columns[i].add(cells[named[i]]);
    if (named.length < header.length) {
      for (let i = 0; i < header.length; i++) if (header[i] === '' && isFilled(cells[i])) this.unnamed.add(i);
    }
    builder.endRow(line);
  }

  private raggedRowError({ cells, line }: CsvRow): SteelyardError {
    const { delimiter, headerLine } = this.layout;
    const fix =
      cells.length > this.header.length
        ? `Put double quotes around any value that holds ${delimiter === '\t' ? 'a tab' : quoted(delimiter[0])}.`
        : 'Complete the row or delete it.';
    return new SteelyardError(
      `${this.builder.name}, line ${line}: the row ${quoted(cells.join(delimiter[0]))} has ${cells.length} ` +
        `${cells.length === 1 ? 'cell' : 'cells'}, but the header on line ${headerLine} has ${this.header.length}. ${fix}`,
    );
  }

  private note(text: string): void {
    this.builder.notes.push(`${this.builder.name}: ${text}.`);
  }
}

function quoteError(name: string, line: number): SteelyardError {
  return new SteelyardError(
    `${name}, line ${line}: a cell opens with a double quote that is not closed at its end. ` +
      'Close the quote, and write a quote inside a quoted cell twice ("").',
  );
}

/** Joins the first blocks into one that is long enough to detect the layout. */
async function* joinFirstBlocks(blocks: AsyncIterable<string>): AsyncGenerator<string> {
  let start: string | undefined = '';
  for await (const block of blocks) {
    if (start === undefined) yield block;
    else start += block;
    if (start === undefined || start.length < 2 ** 17) continue;
    yield start;
    start = undefined;
  }
  if (start) yield start;
}

export async function readCsv(
  blocks: AsyncIterable<string>,
  name: string,
  hints: readonly string[],
  known: KnownLayout = {},
): Promise<Table> {
  let layout: CsvLayout | undefined;
  let table: CsvTableBuilder | undefined;
  let next = { open: '', line: 1 };
  for await (const block of joinFirstBlocks(blocks)) {
    const text = next.open + block;
    layout ??= detectLayout(text, next.line, hints, known);
    if (layout && !table) checkSize(name, layout, known.lines);
    table ??= layout && new CsvTableBuilder(name, layout);
    next = splitRows(
      text,
      layout?.delimiter ?? ',',
      next.line,
      (row) => {
        table?.addRow(row);
        return true;
      },
      (row) => table?.addEmptyRow(row),
    );
    if (next.open.length > MAX_QUOTED_LENGTH) break;
  }
  if (next.open !== '') throw quoteError(name, next.line);
  return (table ?? new TableBuilder(name)).finish();
}
