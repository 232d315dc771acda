import Papa from 'papaparse';
import { trimCell } from './column.js';
import { countLines } from './decode.js';

export interface CsvRow {
  readonly cells: string[];
  /** The line on which the row starts. */
  readonly line: number;
  /** A quoted cell goes on after its closing quote. */
  readonly badQuote: boolean;
}

export function isFilled(cell: string | undefined): boolean {
  return cell !== undefined && trimCell(cell) !== '';
}

/**
 * Passes each non-empty row of `block` to `onRow`, until that returns false. Returns the text of a row whose quote is
 * still open at the end of the block (or ''), and the line on which reading continues.
 */
export function splitRows(
  block: string,
  delimiter: string,
  firstLine: number,
  onRow: (row: CsvRow) => boolean,
  onEmptyRow?: (row: CsvRow) => void,
): { open: string; line: number } {
  // The parser sees a quote only directly after the separator.
  const quotedCell = new RegExp(`(^|[\\n${delimiter}]) *("[^"]*(?:""[^"]*)*"?)`, 'g');
  const text = block.includes(' "') ? block.replace(quotedCell, '$1$2') : block;
  let line = firstLine;
  let start = 0;
  let open = '';
  Papa.parse<string[]>(text, {
    delimiter,
    newline: '\n',
    step({ data: cells, errors, meta }, parser): void {
      const badQuote = errors.some((error) => error.code === 'InvalidQuotes');
      if (errors.length > 0 && !badQuote) {
        open = text.slice(start);
        return;
      }
      const row = { cells, line, badQuote };
      if (cells.some(isFilled)) {
        if (!onRow(row)) parser.abort();
      } else if (meta.cursor > start) onEmptyRow?.(row);
      line += countLines(text, start, meta.cursor);
      start = meta.cursor;
    },
  });
  return { open, line };
}
