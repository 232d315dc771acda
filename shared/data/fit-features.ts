import { SteelyardError } from '../errors.js';
import { quantile } from '../math/statistics.js';
import { quoted, quotedList } from '../text.js';
import type { Column } from './column.js';
import type { Feature } from './encoding.js';
import { nameKey, normalizeName, sortValues } from './names.js';
import { isMissing } from './numbers.js';
import { NumericColumn } from './numeric-column.js';
import type { FitOptions } from './options.js';
import { fitScales } from './scaling.js';
import { factorize, findColumn, requireColumn, type Table, textAt } from './table.js';

/** A column's inferred type: numeric (with its sorted values), categorical, or unusable for the given reason. */
type ColumnType = { numbers: Float64Array } | { values: string[]; others: number } | { useless: string };

const MAX_CATEGORIES = 100;
const ENTITY_WORDS = 'row|record|sample|subject|patient|user|customer|client|passenger|case|order|serial|account';
const ID_NAME = new RegExp(`(^|[^\\p{L}]|${ENTITY_WORDS})(id|uid|uuid|guid|identifier)$`, 'u');
const COUNTER_NAME = new RegExp(`^(unnamed: \\d+|index|idx|row|#|(id|${ENTITY_WORDS})[ _.-]?(no\\.?|nr|num|number))$`);
const ENTITY_NAME = new RegExp(`^(${ENTITY_WORDS}|no\\.?|nr\\.?|number)$`);
const DATE = /^(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{2,4}|\d\d?[ -]\p{L}{3,9}\.?[ -]\d{2,4})($|[ T]\d)/u;

function isNamedAsId(name: string): boolean {
  return ID_NAME.test(nameKey(name)) || /\p{Ll}(Id|ID)$/u.test(name);
}

/** Numbers are ids only where name and values both say so: a measurement may well differ in every row. */
function isIdColumn(name: string, numbers: Float64Array): boolean {
  if (!numbers.every(Number.isInteger)) return false;
  if (isNamedAsId(name)) return true;
  if (COUNTER_NAME.test(nameKey(name))) return new Set(numbers).size === numbers.length;
  return ENTITY_NAME.test(nameKey(name)) && numbers.every((value, i) => value === numbers[0] + i);
}

/** Whether a column is numeric with a few typos, as opposed to categories such as 0, 1, 2 and "3+". */
function isNumericColumn(table: Table, column: Column, cells: NumericColumn): boolean {
  if (column.texts.length === 0) return true;
  const words: string[] = [];
  const numbers: string[] = [];
  for (let row = 0; row < table.rows; row++) {
    const text = textAt(table, column, row);
    if (cells.isText(row)) words.push(text);
    else if (/\p{Nd}/u.test(text)) numbers.push(text);
  }
  if (words.length === 0) return true;
  if (words.length === 1) return numbers.length > 1;
  // Many different words among the numbers are codes, such as ticket numbers.
  const areTypos = words.length < numbers.length / (new Set(words).size > 5 ? 5 : 1);
  return areTypos && new Set(numbers).size > 12;
}

function findCategories(table: Table, column: Column, isExplicit: boolean): ColumnType {
  const { names, codes } = factorize(table, column);
  const counts = new Map(sortValues(names.filter((name) => !isMissing(name, false))).map((name) => [name, 0]));
  let filled = 0;
  for (const code of codes) {
    const count = counts.get(names[code]);
    if (count === undefined) continue;
    counts.set(names[code], count + 1);
    filled++;
  }
  const all = [...counts.keys()];
  if (filled === 0) return { useless: 'are empty' };
  if (!isExplicit) {
    if (all.filter((name) => DATE.test(name)).length > all.length / 2) return { useless: 'hold dates' };
    if (all.length === 1 && filled === table.rows) return { useless: 'hold one value throughout' };
    const named = isNamedAsId(column.name) || COUNTER_NAME.test(nameKey(column.name));
    const maxDistinct = named ? Math.min(20, filled / 2) : Math.max(20, filled / 2);
    if (all.length > maxDistinct || (all.length === filled && filled > 4))
      return { useless: 'look like ids or free text' };
  }
  const commonest = all.sort((a, b) => (counts.get(b) ?? 0) - (counts.get(a) ?? 0)).slice(0, MAX_CATEGORIES);
  return { values: sortValues(commonest), others: counts.size - commonest.length };
}

function inferColumnType(table: Table, column: Column, options: FitOptions, categorical: boolean): ColumnType {
  const isExplicit = options.features !== undefined || categorical;
  const cells = new NumericColumn(table, column, options.decimal);
  if (categorical || !isNumericColumn(table, column, cells)) return findCategories(table, column, isExplicit);
  const numbers = cells
    .all()
    .filter((value) => !Number.isNaN(value))
    .sort();
  if (numbers.length === 0) return { useless: 'are empty' };
  // A few ids that repeat, such as those of three shops, are categories.
  return !isExplicit && isIdColumn(column.name, numbers) ? findCategories(table, column, false) : { numbers };
}

function candidateColumns(table: Table, options: FitOptions, reserved: readonly Column[], notes: string[]): Column[] {
  const absent = (options.ignore ?? []).filter((name) => !findColumn(table, name));
  if (absent.length > 0) notes.push(`${table.name} has no column ${quotedList(absent)}, which "ignore" lists.`);
  const excluded = new Set([...reserved, ...(options.ignore ?? []).map((name) => findColumn(table, name))]);
  if (!options.features) {
    return table.columns.filter((column) => !excluded.has(column)).map(({ name }) => requireColumn(table, name, ''));
  }
  return options.features.map((name) => {
    const column = requireColumn(table, name, 'for "features"');
    if (excluded.has(column)) {
      throw new SteelyardError(`"features" lists ${quoted(name)}, which the task already uses or ignores. Remove it.`);
    }
    excluded.add(column);
    return column;
  });
}

/** The features of a table in the order of its columns. `reserved` columns have another use. */
export function fitFeatures(
  table: Table,
  options: FitOptions,
  reserved: readonly Column[],
  notes: string[],
): Feature[] {
  const categorical = new Set(options.categorical?.map((name) => requireColumn(table, name, 'for "categorical"')));
  const features: Feature[] = [];
  const numeric: { at: number; numbers: Float64Array }[] = [];
  const columnsByNote = new Map<string, string[]>();
  const addNote = (what: string, name: string): unknown =>
    columnsByNote.get(what)?.push(name) ?? columnsByNote.set(what, [name]);
  for (const column of candidateColumns(table, options, reserved, notes)) {
    const name = normalizeName(column.name);
    const type = inferColumnType(table, column, options, categorical.has(column));
    if ('useless' in type) {
      if (options.features) throw new SteelyardError(`${table.name}: ${quoted(name)}, one of "features", is empty.`);
      addNote(`left out because they ${type.useless}`, name);
    } else if ('values' in type) {
      features.push({ kind: 'category', name, values: type.values });
      addNote('read as categories', name);
      if (type.others > 0) addNote(`cut to their ${MAX_CATEGORIES} commonest values`, name);
    } else {
      numeric.push({ at: features.length, numbers: type.numbers });
      features.push({ kind: 'number', name, fill: quantile(type.numbers, 0.5), center: 0, spread: 1 });
    }
  }
  const scales = fitScales(
    numeric.map(({ numbers }) => numbers),
    options.scaling ?? 'auto',
  );
  for (const [i, { at }] of numeric.entries()) Object.assign(features[at], scales[i]);
  const columnNotes = [...columnsByNote].map(([what, names]) => `Columns ${what}: ${quotedList(names)}.`);
  if (features.length === 0) {
    throw new SteelyardError([`${table.name} has no column to learn from.`, ...columnNotes].join(' '));
  }
  notes.push(...columnNotes);
  return features;
}
