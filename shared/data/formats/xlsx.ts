import { SteelyardError } from '../../errors.js';
import { quoted, quotedList } from '../../text.js';
import { readCsv } from '../csv.js';
import { nameKey } from '../names.js';
import type { Table } from '../table.js';
import { type Cell, csvBlocks } from './cells.js';
import { zipRefusal } from './other-formats.js';
import { type Sheet, type SheetEntry, Workbook } from './workbook.js';
import { ZipArchive } from './zip.js';

const SAMPLE_ROWS = 30;

/** Ranks a sheet by the expected names in one of its first rows, then by numbers below them. An empty sheet gets 0. */
function sheetScore({ rows }: Sheet, hints: ReadonlySet<string>): number {
  const sample = rows.filter((row) => row !== undefined).slice(0, SAMPLE_ROWS);
  const hasNumber = (row: Cell[]): boolean => row.some((cell) => typeof cell === 'number');
  const scores = sample.map((row, i) => {
    const matches = new Set(row.map((cell) => nameKey(String(cell))).filter((key) => hints.has(key))).size;
    return 1 + 2 * matches + Number(!hasNumber(row) && sample.slice(i + 1).some(hasNumber));
  });
  return Math.max(0, ...scores);
}

/** The first visible sheet among those that fit best, and a note if others hold something too. */
function chooseSheet(book: Workbook, name: string, columns: readonly string[]): { entry: SheetEntry; notes: string[] } {
  if (book.sheets.length === 1) return { entry: book.sheets[0], notes: [] };
  const hints = new Set(columns.map(nameKey));
  const filled = book.sheets
    .map((entry) => ({ entry, score: sheetScore(book.readSheet(entry.path, SAMPLE_ROWS), hints) }))
    .filter(({ score }) => score > 0)
    .sort((a, b) => Number(a.entry.hidden) - Number(b.entry.hidden) || b.score - a.score);
  if (filled.length === 0) throw new SteelyardError(`${name} is empty. It needs column names and rows of data.`);
  const [entry, ...others] = filled.map((sheet) => sheet.entry);
  const note =
    `${name}: the sheet ${quoted(entry.name)} was read, and not ${quotedList(others.map((other) => other.name))}. ` +
    'To choose another, move it to the front or save it as a file of its own.';
  return { entry, notes: others.length > 0 ? [note] : [] };
}

function openSheet(bytes: Uint8Array, name: string, hints: readonly string[]): { sheet: Sheet; notes: string[] } {
  try {
    const zip = new ZipArchive(bytes, name);
    if (!zip.entries.has('xl/workbook.xml')) throw zipRefusal(name, [...zip.entries.keys()]);
    const book = new Workbook(zip, name);
    const { entry, notes } = chooseSheet(book, name, hints);
    return { sheet: book.readSheet(entry.path), notes };
  } catch (error) {
    if (error instanceof SteelyardError) throw error;
    throw new SteelyardError(
      `${name} is a zip archive or a spreadsheet workbook that is cut short or damaged. Copy it again.`,
      { cause: error },
    );
  }
}

/** Reads one sheet of an Excel workbook, whose row numbers become the table's lines. Any other zip file is refused. */
export async function readXlsx(bytes: Uint8Array, name: string, hints: readonly string[]): Promise<Table> {
  const { sheet, notes } = openSheet(bytes, name, hints);
  const { rows, width, uncomputed } = sheet;
  if (uncomputed.length > 0) {
    notes.push(
      `${name}: formulas without a saved result were read as empty cells (${quotedList(uncomputed, 3)}). ` +
        'Open the file in a spreadsheet program and save it.',
    );
  }
  const table = await readCsv(csvBlocks([rows], width, name), name, hints, { delimiter: ',' });
  // Text such as "1,234" in a cell says nothing of its decimal mark, unlike between commas.
  return { ...table, delimiter: undefined, notes: [...notes, ...table.notes] };
}
