import Papa from 'papaparse';
import { printable } from '../../shared/text.js';

export type Cell = string | number | null | undefined;

/** Text that a spreadsheet would run as a formula. A plain number such as the class "-1" is safe, and stays as it is. */
const FORMULA = /^(?![+-]\d*\.?\d+(e[+-]?\d+)?$)\s*[=+\-@]./is;

/** Lines of CSV in which users' text stays text, in a terminal and in a spreadsheet. Numbers keep full precision. */
export function csvLines(rows: readonly (readonly Cell[])[]): string {
  const safe = rows.map((row) => row.map((cell) => (typeof cell === 'string' ? printable(cell) : cell)));
  return rows.length === 0 ? '' : `${Papa.unparse(safe, { newline: '\n', escapeFormulae: FORMULA })}\n`;
}
