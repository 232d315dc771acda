import { SteelyardError } from '../../errors.js';
import { isRecord } from '../../guards.js';
import { keysInOrder } from '../json.js';
import { checkLimit } from '../limits.js';
import { nameKey } from '../names.js';

export interface Records {
  readonly records: readonly unknown[];
  readonly note?: string;
}

const isWhole = (key: string): boolean => /^\d+$/.test(key);

function zipRows(names: readonly unknown[], rows: readonly unknown[], name: string): Records {
  if (new Set(names.map(String)).size < names.length) {
    throw new SteelyardError(`${name} has two columns of one name. Give each its own name.`);
  }
  const records = rows.map((row, i) => {
    if (!Array.isArray(row) || row.length !== names.length) {
      throw new SteelyardError(`${name}, row ${i + 1}: a list of ${names.length} values is expected, one a column.`);
    }
    return Object.fromEntries(names.map((column, j) => [String(column), row[j]]));
  });
  return { records };
}

/** A list of lists: under a row of names, or else with columns called 0, 1, 2 as in pandas. */
function fromLists(first: unknown[], rows: unknown[], name: string, count: (keys: string[]) => number): Records {
  const positions = Object.keys(first);
  if (first.every((cell) => typeof cell === 'string') && count(first) > 0) return zipRows(first, rows.slice(1), name);
  if (count(positions) > 0) return zipRows(positions, rows, name);
  throw new SteelyardError(
    `${name} holds lists without the column names, as pandas writes with orient="values". ` +
      'Write it with orient="records", or call the columns 0, 1, 2 and so on in the task.',
  );
}

/** An object of objects has either the columns outside and the rows inside, or the reverse. */
function fromNested(
  document: Record<string, unknown>,
  parts: Record<string, unknown>[],
  name: string,
  count: (keys: string[]) => number,
): Records {
  const outer = keysInOrder(document);
  const inner = [...new Set(parts.flatMap(keysInOrder))];
  const evidence = count(outer) - count(inner) || Number(inner.every(isWhole)) - Number(outer.every(isWhole));
  const byColumn = (evidence || inner.length - outer.length) >= 0;
  const note =
    evidence === 0
      ? `${name}: its outer keys were taken for ${byColumn ? 'columns' : 'rows'}. If that is wrong, write a list of row objects.`
      : undefined;
  if (!byColumn) return { records: parts, note };
  checkLimit(name, 'cells', outer.length * inner.length);
  const rows = inner.map((key) => parts.map((part) => (Object.hasOwn(part, key) ? part[key] : null)));
  return { ...zipRows(outer, rows, name), note };
}

/** The rows of a file that is one JSON value: any `orient` of pandas' `to_json`, a list for each column, or one row. */
export function recordsOf(document: unknown, name: string, columns: readonly string[]): Records {
  const hints = new Set(columns.map(nameKey));
  const count = (keys: string[]): number => keys.filter((key) => hints.has(nameKey(key))).length;
  if (Array.isArray(document)) {
    return Array.isArray(document[0]) ? fromLists(document[0], document, name, count) : { records: document };
  }
  if (!isRecord(document)) return { records: [document] };
  const keys = keysInOrder(document);
  // Nested values of a single row are columns such as "pixels.0".
  const paths = new Set([...hints].filter((hint) => hint.includes('.')).map((hint) => hint.split('.')[0]));
  if (count(keys) === 0 && keys.some((key) => paths.has(nameKey(key)))) return { records: [document] };

  const { data, schema } = document;
  if (Array.isArray(data) && Array.isArray(document.columns)) return zipRows(document.columns, data, name);
  if (Array.isArray(data) && isRecord(schema) && data.every(isRecord)) {
    // With orient="table", an index that has no name is written as a column.
    const index = [schema.primaryKey].flat().filter((key) => /^(index|level_\d+)$/.test(String(key)));
    return {
      records: data.map((row) => Object.fromEntries(Object.entries(row).filter(([key]) => !index.includes(key)))),
    };
  }
  const values = keys.map((key) => document[key]);
  const lists = values.filter((value) => Array.isArray(value));
  if (lists.length === 1 && isRecord(lists[0][0]) && count(keys) === 0) return { records: lists[0] };
  if (values.length > 0 && values.every(isRecord)) return fromNested(document, values, name, count);
  if (lists.length === 0 || lists.length < values.length) return { records: [document] };
  if (lists.some((list) => list.length !== lists[0].length)) {
    throw new SteelyardError(`${name} holds a list for each column, but their lengths differ. Give each row a value.`);
  }
  return zipRows(
    keys,
    lists[0].map((_, row) => lists.map((list) => list[row])),
    name,
  );
}
