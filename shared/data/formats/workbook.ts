import { Parser } from 'saxen';
import { checkLimit } from '../limits.js';
import { type Cell, dateText } from './cells.js';
import type { ZipArchive } from './zip.js';

export interface SheetEntry {
  readonly name: string;
  readonly path: string;
  readonly hidden: boolean;
}

export interface Sheet {
  /** By row and column, from 0. Empty rows and cells are holes. */
  readonly rows: (Cell[] | undefined)[];
  width: number;
  /** The addresses of formulas whose result was never saved. */
  readonly uncomputed: string[];
}

type Attribute = (name: string) => string | undefined;

interface XmlListener {
  open(tag: string, attribute: Attribute): void;
  /** `text` is what stands since the last opening tag. */
  close?(tag: string, text: string): void;
  done?(): boolean;
}

/** The size of a sheet in Excel. */
const MAX_ROWS = 2 ** 20;
const MAX_COLUMNS = 2 ** 14;
const DAY_MS = 86_400_000;

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** Excel writes a control character as _x000D_. */
function unescapeText(text: string): string {
  return text.replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)));
}

function columnIndex(address: string): number {
  let index = 0;
  for (let i = 0; address.charCodeAt(i) >= 65; i++) index = index * 26 + (address.charCodeAt(i) & 31);
  return index - 1;
}

const rowIndex = (address: string): number => Number(address.replace(/^\D+/, '')) - 1;

/** The built-in formats that show a date or a time (ECMA-376, part 1, 18.8.30). */
function isBuiltInDate(id: number): boolean {
  return (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || id === 45 || id === 47 || (id >= 50 && id <= 58);
}

/** The parts of an .xlsx file that hold its cells. Damage is thrown as a plain error, for the caller to word. */
export class Workbook {
  readonly sheets: SheetEntry[] = [];
  private readonly strings: string[] = [];
  /** For each cell style: whether it shows a date, or else how many digits it pads with zeros. */
  private readonly styles: ('date' | number)[] = [];
  /** Day 0 in milliseconds since 1970. */
  private epoch: number = Date.UTC(1899, 11, 30);

  constructor(
    private readonly zip: ZipArchive,
    private readonly name: string,
  ) {
    const sheetPaths = new Map<string | undefined, string>();
    const parts = new Map<string | undefined, string>();
    this.parse('xl/_rels/workbook.xml.rels', {
      open(_, attribute): void {
        const target = attribute('Target') ?? '';
        const path = target.startsWith('/') ? target.slice(1) : `xl/${target}`;
        const type = attribute('Type')?.split('/').at(-1);
        if (type === 'worksheet') sheetPaths.set(attribute('Id'), path);
        else parts.set(type, path);
      },
    });
    this.parse('xl/workbook.xml', {
      open: (tag, attribute): void => {
        if (tag === 'workbookPr' && /^(1|true)$/.test(attribute('date1904') ?? '')) this.epoch = Date.UTC(1904, 0, 1);
        const path = tag === 'sheet' && sheetPaths.get(attribute('id'));
        if (path)
          this.sheets.push({ name: attribute('name') ?? '', path, hidden: /hidden/i.test(attribute('state') ?? '') });
      },
    });
    const [strings, styles] = [parts.get('sharedStrings'), parts.get('styles')];
    if (strings && zip.entries.has(strings.toLowerCase())) this.readStrings(strings);
    if (styles) this.readStyles(styles);
  }

  /** Reads a sheet, or only about its first `maxRows` rows. */
  readSheet(path: string, maxRows: number = MAX_ROWS): Sheet {
    const sheet: Sheet = { rows: [], width: 0, uncomputed: [] };
    let [row, column, filledRows, merged] = [-1, -1, 0, 0];
    let [type, style, address, value] = ['', '', '', ''];
    let [formula, phonetic] = [false, false];
    const put = (cell: Cell): void => {
      if (!(row >= 0 && row < MAX_ROWS && column >= 0 && column < MAX_COLUMNS)) throw new Error('Bad cell address.');
      if (!sheet.rows[row]) filledRows++;
      const cells = sheet.rows[row] ?? [];
      sheet.rows[row] = cells;
      cells[column] = cell;
      sheet.width = Math.max(sheet.width, column + 1);
      checkLimit(this.name, 'cells', filledRows * sheet.width);
    };
    // A cell that is merged downward shows its value in each of its rows.
    const fillDown = ([from, to = from]: string[]): void => {
      column = columnIndex(from);
      const cell = sheet.rows[rowIndex(from)]?.[column];
      const last = Math.min(rowIndex(to), sheet.rows.length - 1);
      for (row = rowIndex(from) + 1; cell !== undefined && row <= last; row++) {
        checkLimit(this.name, 'cells', ++merged);
        if (sheet.rows[row]) put(cell);
      }
    };
    this.parse(path, {
      open(tag, attribute): void {
        if (tag === 'c') {
          [type, style, address, value] = [attribute('t') ?? 'n', attribute('s') ?? '0', attribute('r') ?? '', ''];
          column = address ? columnIndex(address) : column + 1;
          formula = false;
        } else if (tag === 'row') [row, column] = [Number(attribute('r') ?? row + 2) - 1, -1];
        else if (tag === 'f') formula = true;
        else if (tag === 'rPh') phonetic = true;
        else if (tag === 'mergeCell') fillDown((attribute('ref') ?? '').split(':'));
      },
      close: (tag, text): void => {
        if (tag === 'v' || (tag === 't' && !phonetic)) value += text;
        else if (tag === 'rPh') phonetic = false;
        else if (tag !== 'c') return;
        else if (value !== '') put(this.cell(value, type, this.styles[Number(style)]));
        else if (formula && type !== 'str') sheet.uncomputed.push(address);
      },
      done: () => filledRows > maxRows,
    });
    return sheet;
  }

  private cell(value: string, type: string, style: 'date' | number = 0): Cell {
    if (type === 's') {
      if (!(Number(value) in this.strings)) throw new Error('No such shared string.');
      return this.strings[Number(value)];
    }
    if (type === 'b') return value === '0' || value === 'false' ? 'FALSE' : 'TRUE';
    const number = Number(value);
    if (type !== 'n' || Number.isNaN(number)) return unescapeText(value);
    if (style === 'date') return dateText(new Date(this.epoch + Math.round((number * DAY_MS) / 1000) * 1000)) ?? number;
    // Postal codes and the like are stored as numbers, and get their leading zeros from the format.
    return style > 1 && /^\d+$/.test(value) ? value.padStart(style, '0') : number;
  }

  private readStrings(path: string): void {
    let value = '';
    // Japanese text may carry its reading, which is no part of the value.
    let phonetic = false;
    this.parse(path, {
      open(tag): void {
        if (tag === 'si') value = '';
        else if (tag === 'rPh') phonetic = true;
      },
      close: (tag, text): void => {
        if (tag === 't' && !phonetic) value += text;
        else if (tag === 'rPh') phonetic = false;
        else if (tag === 'si') checkLimit(this.name, 'texts', this.strings.push(unescapeText(value)));
      },
    });
  }

  private readStyles(path: string): void {
    const codes = new Map<number, string>();
    let section = '';
    this.parse(path, {
      open: (tag, attribute): void => {
        if (/^(numFmts|cellXfs|cellStyleXfs|dxfs)$/.test(tag)) section = tag;
        const id = Number(attribute('numFmtId'));
        if (tag === 'numFmt' && section === 'numFmts') codes.set(id, (attribute('formatCode') ?? '').slice(0, 255));
        if (tag !== 'xf' || section !== 'cellXfs') return;
        const code = codes.get(id);
        // Quoted text, escaped letters and [Red] are no date parts, and [h]:mm is a duration.
        const parts = code?.replace(/"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]/gi, '');
        const isDate = parts === undefined ? isBuiltInDate(id) : /[dmyhs]/i.test(parts) && !/\[|standard/i.test(parts);
        this.styles.push(isDate ? 'date' : (/^0+$/.exec(code ?? '')?.[0].length ?? 0));
      },
    });
  }

  private parse(path: string, listener: XmlListener): void {
    let text = '';
    /** The characters since the last tag, which the parser holds and scans again with each piece. */
    let pending = 0;
    const parser = new Parser()
      .on('openTag', (tag, attributes, decode) => {
        [text, pending] = ['', 0];
        listener.open(localName(tag), (name) => {
          const all = attributes() || {};
          const key = name === 'id' ? (Object.keys(all).find((other) => other.endsWith(':id')) ?? name) : name;
          return all[key] === undefined ? undefined : decode(all[key]);
        });
      })
      .on('text', (part, decode) => {
        text += decode(part);
      })
      .on('cdata', (part) => {
        text += part;
      })
      .on('closeTag', (tag) => listener.close?.(localName(tag), text))
      .on('error', (error) => {
        throw error;
      });
    const decoder = new TextDecoder();
    for (const bytes of this.zip.read(path)) {
      checkLimit(this.name, 'rowLength', pending);
      pending += bytes.length;
      parser.write(decoder.decode(bytes, { stream: true }));
      if (listener.done?.()) return;
    }
    parser.end();
  }
}
