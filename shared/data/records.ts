import { SteelyardError } from '../errors.js';
import { isRecord } from '../guards.js';
import { quoted } from '../text.js';
import { type ColumnBuilder, trimCell } from './column.js';
import { recordsOf } from './formats/json-document.js';
import { parseJson } from './json.js';
import { checkLimit } from './limits.js';
import { nameKey } from './names.js';
import type { Table } from './table.js';
import { TableBuilder } from './table-builder.js';

const MAX_DEPTH = 8;

/** Collects objects as rows. Nested values become columns named by their path, such as "pixels.0". */
class RecordTableBuilder {
  readonly builder: TableBuilder;
  private readonly byName: Map<string, ColumnBuilder> = new Map();
  private readonly byKey: Map<string, ColumnBuilder> = new Map();
  private line: number | undefined;

  constructor(name: string) {
    this.builder = new TableBuilder(name);
  }

  /** Returns how many keys the record has, at all depths. */
  add(record: unknown, line?: number): number {
    this.line = line;
    if (!isRecord(record)) {
      throw this.error('a row must be an object, such as {"age": 51, "label": "yes"}');
    }
    const keys = this.addFields(record, '', 0);
    if (keys === 0) {
      this.builder.skipRow(line);
      return 0;
    }
    for (const column of this.builder.columns) if (column.length === this.builder.rows) column.add('');
    this.builder.endRow(line);
    return keys;
  }

  private addFields(record: object, prefix: string, depth: number): number {
    if (depth > MAX_DEPTH) throw this.error(`${quoted(prefix)} is nested more than ${MAX_DEPTH} levels deep`);
    const entries: [string, unknown][] = Object.entries(record);
    let keys = Array.isArray(record) ? 0 : entries.length;
    for (const [key, value] of entries) {
      const name = prefix + key;
      if (typeof value === 'number' || typeof value === 'string') this.column(name).add(value);
      else if (value instanceof Date) this.column(name).add(value.toJSON() ?? '');
      else if (typeof value === 'object' && value !== null) keys += this.addFields(value, `${name}.`, depth + 1);
      else this.column(name).add(String(value ?? ''));
    }
    return keys;
  }

  /** A key that differs from an earlier one only in case or spacing is the same column, unless one row has both. */
  private column(name: string): ColumnBuilder {
    const known = this.byName.get(name);
    let column = known ?? this.byKey.get(nameKey(name));
    if (known && known.length > this.builder.rows) throw this.error(`the key ${quoted(name)} is given twice. Keep one`);
    if (!column || column.length > this.builder.rows) {
      column = this.builder.addColumn(trimCell(name));
      this.byKey.set(nameKey(name), column);
    }
    if (!known) this.byName.set(name, column);
    return column;
  }

  private error(problem: string): SteelyardError {
    const location = this.line === undefined ? `row ${this.builder.rows + 1}` : `line ${this.line}`;
    return new SteelyardError(`${this.builder.name}, ${location}: ${problem}.`);
  }
}

export function tableOfRecords(records: readonly unknown[], name: string): Table {
  const table = new RecordTableBuilder(name);
  for (const record of records) table.add(record);
  return table.builder.finish();
}

function parseLine(text: string, name: string, line: number): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return parseStrictly(text, name, line);
  }
}

function parseStrictly(text: string, name: string, line: number): unknown {
  // Python writes an empty number as NaN.
  const json = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"?|NaN/g, (token) => (token === 'NaN' ? '"?"' : token));
  return parseJson(json.trimEnd().replace(/,$/, ''), name, line);
}

/** `lines` is how many the file is known to have, so that it can be refused early. */
export async function readJsonLines(blocks: AsyncIterable<string>, name: string, lines: number): Promise<Table> {
  const table = new RecordTableBuilder(name);
  checkLimit(name, 'rows', lines);
  let line = 0;
  for await (const block of blocks) {
    for (const text of block.slice(0, -1).split('\n')) {
      line++;
      if (/^\s*(\/\/|$)/.test(text)) continue;
      const keys = table.add(parseLine(text, name, line), line);
      checkLimit(name, 'cells', lines * table.builder.columns.length);
      // JSON.parse silently drops a repeated key. The strict parser is slow, so it runs only if keys seem to be
      // missing.
      if ((text.match(/"\s*:/g)?.length ?? 0) > keys) parseStrictly(text, name, line);
    }
  }
  return table.builder.finish();
}

/** Whether text that opens with "{" has an object on each line, and is not a single value. */
export function isJsonLines(start: string): boolean {
  const [first, second] = start.split('\n').filter((line) => !/^\s*(\/\/|$)/.test(line));
  return (
    second !== undefined &&
    (/^\s*\{/.test(second) ? !/[[:]$/.test(first.trimEnd()) : /\},?$/.test(first.trimEnd()) && !/^\s*["}]/.test(second))
  );
}

/** Reads a file that is one JSON value. */
export async function readJsonDocument(
  blocks: AsyncIterable<string>,
  name: string,
  hints: readonly string[],
): Promise<Table> {
  let text = '';
  for await (const block of blocks) {
    text += block;
    checkLimit(name, 'arrayLength', text.length);
  }
  const { records, note } = recordsOf(parseStrictly(text, name, 1), name, hints);
  const table = tableOfRecords(records, name);
  return note ? { ...table, notes: [note, ...table.notes] } : table;
}
