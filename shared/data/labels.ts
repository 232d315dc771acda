import { SteelyardError } from '../errors.js';
import { suggest } from '../suggest.js';
import { quoted, quotedList } from '../text.js';
import type { Column } from './column.js';
import { isSign } from './column-kinds.js';
import type { BinaryLabel, Encoding } from './encoding.js';
import { NameIndex, normalizeName, sortValues, valueKey } from './names.js';
import { isMissing } from './numbers.js';
import { NumericColumn } from './numeric-column.js';
import type { FitOptions } from './options.js';
import { truthOf } from './recode.js';
import { cellError, factorize, findColumn, mapCells, spellingAt, spellingNotes, type Table, textAt } from './table.js';

const MAX_CLASSES = 1000;

export type ClassOptions = Pick<FitOptions, 'classes' | 'positive' | 'manyClasses'>;

function observedClasses(table: Table, column: Column, { manyClasses }: ClassOptions): string[] {
  const all = factorize(table, column).names;
  const names = all.filter((name) => !isMissing(name, false) || isSign(name, all));
  const subject = `${table.name}: the label column ${quoted(column.name)}`;
  if (names.length < 2) {
    const problem = names.length === 0 ? 'is empty' : `holds only ${quoted(names[0])}`;
    const missing = all.filter((name) => name !== '' && !names.includes(name));
    const cause = missing.length > 0 ? `, since ${quotedList(missing)} was read as empty` : '';
    throw new SteelyardError(
      `${subject} ${problem}${cause}. Add rows of each class, or list the classes under "classes".`,
    );
  }
  if (!manyClasses && names.length > Math.min(MAX_CLASSES, Math.max(20, 0.6 * table.rows))) {
    throw new SteelyardError(
      `${subject} has ${names.length} different values in ${table.rows} rows (${quotedList(names, 3)}), too many for ` +
        'classes. Check "label"; use the objective "squared-error" to predict a number or "extreme-multiclass" for that many, or list them under "classes".',
    );
  }
  return names;
}

const indexes: WeakMap<readonly string[], NameIndex> = new WeakMap();

/** Kept, since indexing very many classes takes longer than reading a file. */
function classIndex(classes: readonly string[]): NameIndex {
  const index = indexes.get(classes) ?? new NameIndex(classes, valueKey);
  indexes.set(classes, index);
  return index;
}

export function classSpellingNotes(table: Table, column: Column, classes: readonly string[]): string[] {
  const index = classIndex(classes);
  return spellingNotes(table, column, 'classes', (text) => index.find(text)[0]);
}

export function fitClasses(table: Table, column: Column, options: ClassOptions): Pick<Encoding, 'classes' | 'rest'> {
  const listed = options.classes?.map((name) => normalizeName(String(name)));
  const seen = new Set<string>();
  const repeated = listed?.find((name) => seen.size === seen.add(name).size);
  if (repeated !== undefined) throw new SteelyardError(`"classes" lists ${quoted(repeated)} twice. Keep one.`);
  const classes = sortValues(listed ?? observedClasses(table, column, options));
  if (options.positive === undefined) return { classes };
  const wanted = String(options.positive);
  const positive = classes[new NameIndex(classes, valueKey).find(wanted)[0]];
  if (positive === undefined) {
    throw new SteelyardError(
      `The positive class ${quoted(wanted)} is not a class of ${quoted(column.name)} in ${table.name}. ` +
        suggest(wanted, classes),
    );
  }
  const rest = classes.filter((name) => name !== positive);
  return rest.length === 1 ? { classes: [rest[0], positive] } : { classes: [`not ${positive}`, positive], rest };
}

/** The label of each row, or NaN where it has none. */
export function encodeLabels(
  table: Table,
  column: Column,
  { classes, rest, decimal, target, version }: Encoding,
  notes: string[],
): Float32Array {
  if (!classes) {
    const cells = new NumericColumn(table, column, decimal);
    const labels = Float32Array.from({ length: table.rows }, (_, row) => {
      if (cells.isText(row)) throw cellError(table, column, row, 'is not a number, which this objective predicts.');
      return target ? (cells.at(row) - target.center) / target.spread : cells.at(row);
    });
    notes.push(...cells.notes());
    return labels;
  }
  const names = rest ? [...rest, classes[1]] : classes;
  const index = classIndex(names);
  const byName = (text: string, row: number): number => {
    const found = index.find(text);
    if (found.length === 1) return rest ? Number(found[0] === rest.length) : found[0];
    if (isMissing(text, false)) return -1;
    const fix = 'Correct it, or list every class under "classes" in the task.';
    throw cellError(table, column, row, `is not one of the classes ${quotedList(names)}. ${fix}`);
  };
  const byIndex = (text: string, row: number): number => {
    if (/^\d+$/.test(text) && Number(text) < classes.length) return Number(text);
    const fix = `Count ${quotedList(classes)} from 0, or pass their names as strings.`;
    throw cellError(table, column, row, `is not a class index. ${fix}`);
  };
  const read = version > 1 ? spellingAt : textAt;
  const codes = mapCells(table, column, table.matrix?.indexLabels ? byIndex : byName, read);
  notes.push(...classSpellingNotes(table, column, names));
  return Float32Array.from(codes, (code) => (code < 0 ? Number.NaN : code));
}

/** Several labels, row after row: 1, 0, or NaN where a cell is empty or the table lacks the column. */
export function encodeBinaryLabels(table: Table, labels: readonly BinaryLabel[], notes: string[]): Float32Array {
  const values = new Float32Array(table.rows * labels.length).fill(Number.NaN);
  const absent = labels.map(({ name }) => name).filter((name) => !findColumn(table, name));
  const lack = `${table.name} has no label column ${quotedList(absent)}`;
  if (absent.length === labels.length) throw new SteelyardError(`${lack}.`);
  if (absent.length > 0) notes.push(`${lack}, so only its other labels count.`);
  for (const [k, { name, classes }] of labels.entries()) {
    const column = findColumn(table, name);
    if (!column) continue;
    // Sites spell booleans in many ways.
    const isIndex = table.matrix?.indexLabels;
    const truths = isIndex ? [0, 1] : classes.map(truthOf);
    const codes = mapCells(table, column, (text, row) => {
      const byName = isIndex ? -1 : classes.map(valueKey).indexOf(valueKey(text));
      const code = byName >= 0 || truths.includes(-1) ? byName : truths.indexOf(truthOf(text));
      if (code >= 0 || isMissing(text, false)) return code;
      throw cellError(
        table,
        column,
        row,
        `is not one of ${quotedList(classes)}. Correct it, or list it under "missing".`,
      );
    });
    for (const [row, code] of codes.entries()) if (code >= 0) values[row * labels.length + k] = code;
  }
  return values;
}
