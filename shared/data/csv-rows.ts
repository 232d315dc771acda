import Papa from 'papaparse';
import { trimCell } from './column.js';
import { countLines } from './decode.js';

export interface CsvRow {
  readonly cells: string[];
  /** Where it starts. */
  readonly line: number;
  /** A quoted cell goes on after its closing quote. */
  readonly badQuote: boolean;
}

export function isFilled(cell: string | undefined): boolean {
  return cell !== undefined && trimCell(cell) !== '';
}

/**
 * Hands each row of `block` that is not empty to `take`, until that returns false. Returns the start of a row whose
 * quote is still open when the block ends, or '', and the line on which reading goes on.
 */
export function splitRows(
  block: string,
  delimiter: string,
  firstLine: number,
  take: (row: CsvRow) => boolean,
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
      if (cells.some(isFilled) && !take({ cells, line, badQuote })) parser.abort();
      line += countLines(text, start, meta.cursor);
      start = meta.cursor;
    },
  });
  return { open, line };
}
