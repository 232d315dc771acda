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

/** Stands for any run of spaces and tabs between cells. */
export const ANY_SPACE = ' \t';
/** Stands for two or more spaces, as in an aligned table whose cells hold single ones. */
export const WIDE_SPACE = '  ';

/** R writes a quote inside quotes as \", and other programs write it twice. */
const SPACED_CELLS: Readonly<Record<string, RegExp>> = {
  [ANY_SPACE]: /"((?:[^"\\]|\\.|"")*)"(?![^ \t])|[^ \t]+/g,
  [WIDE_SPACE]: /"((?:[^"\\]|\\.|"")*)"(?![^ \t])|[^ \t]+(?: [^ \t]+)*/g,
};

/** `splitRows` for cells with spaces between them. A row is one line, and a rule of dashes is no row. */
function splitSpacedRows(block: string, pattern: RegExp, firstLine: number, onRow: (row: CsvRow) => boolean): number {
  let line = firstLine;
  for (const text of block.slice(0, -1).split('\n')) {
    let badQuote = false;
    const cells = Array.from(text.matchAll(pattern), ([cell, inner]) => {
      badQuote ||= inner === undefined && cell.startsWith('"');
      return inner?.replace(/["\\]"/g, '"') ?? cell;
    });
    const isRule = /^[-=+ ]+$/.test(text) && /[-=]{3}/.test(text);
    if (!isRule && cells.some(isFilled) && !onRow({ cells, line, badQuote })) break;
    line++;
  }
  return line;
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
  const spaced = SPACED_CELLS[delimiter];
  if (spaced) return { open: '', line: splitSpacedRows(block, spaced, firstLine, onRow) };
  // The parser sees a quote only directly after the separator.
  const quotedCell = new RegExp(`(^|[\\n${delimiter}]) *("[^"]*(?:""[^"]*)*"?)`, 'g');
  const text = delimiter !== ' ' && block.includes(' "') ? block.replace(quotedCell, '$1$2') : block;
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
