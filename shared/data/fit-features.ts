import { SteelyardError } from '../errors.js';
import { quantile } from '../math/statistics.js';
import { quoted, quotedList } from '../text.js';
import type { Column } from './column.js';
import { ColumnNumbers } from './column-numbers.js';
import type { Feature } from './encoding.js';
import { nameKey, sortValues, tidyName } from './names.js';
import { isMissing } from './numbers.js';
import type { FitOptions } from './options.js';
import { fitScales } from './scaling.js';
import { distinctValues, findColumn, requireColumn, type Table, textAt } from './table.js';

/** What a column turned out to be: sorted numbers, categories, or of no use for the reason given. */
type Finding = { numbers: Float64Array } | { values: string[]; others: number } | { useless: string };

const MOST_CATEGORIES = 100;
const COUNTED = 'row|record|sample|subject|patient|user|customer|client|passenger|case|order|serial|account';
const ID_NAME = new RegExp(`(^|[^\\p{L}]|${COUNTED})(id|uid|uuid|guid|identifier)$`, 'u');
const COUNTER_NAME = new RegExp(`^(unnamed: \\d+|index|idx|row|#|(id|${COUNTED})[ _.-]?(no\\.?|nr|num|number))$`);
const THING_NAME = new RegExp(`^(${COUNTED}|no\\.?|nr\\.?|number)$`);
const DATE = /^(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{2,4}|\d\d?[ -]\p{L}{3,9}\.?[ -]\d{2,4})($|[ T]\d)/u;

function isNamedAsId(name: string): boolean {
  return ID_NAME.test(nameKey(name)) || /\p{Ll}(Id|ID)$/u.test(name);
}

/** Numbers are ids only where name and values both say so: a measurement may well differ in every row. */
function holdsIds(name: string, numbers: Float64Array): boolean {
  if (!numbers.every(Number.isInteger)) return false;
  if (isNamedAsId(name)) return true;
  if (COUNTER_NAME.test(nameKey(name))) return new Set(numbers).size === numbers.length;
  return THING_NAME.test(nameKey(name)) && numbers.every((value, i) => value === numbers[0] + i);
}

/** Whether the words in a column are slips among numbers, and not categories such as 0, 1, 2 and "3+". */
function holdsNumbers(table: Table, column: Column, cells: ColumnNumbers): boolean {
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
  const slips = words.length < numbers.length / (new Set(words).size > 5 ? 5 : 1);
  return slips && new Set(numbers).size > 12;
}

function findCategories(table: Table, column: Column, chosen: boolean): Finding {
  const { names, codes } = distinctValues(table, column);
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
  if (!chosen) {
    if (all.filter((name) => DATE.test(name)).length > all.length / 2) return { useless: 'hold dates' };
    if (all.length === 1 && filled === table.rows) return { useless: 'hold one value throughout' };
    const named = isNamedAsId(column.name) || COUNTER_NAME.test(nameKey(column.name));
    const most = named ? Math.min(20, filled / 2) : Math.max(20, filled / 2);
    if (all.length > most || (all.length === filled && filled > 4)) return { useless: 'look like ids or free text' };
  }
  const commonest = all.sort((a, b) => (counts.get(b) ?? 0) - (counts.get(a) ?? 0)).slice(0, MOST_CATEGORIES);
  return { values: sortValues(commonest), others: counts.size - commonest.length };
}

function examine(table: Table, column: Column, options: FitOptions, categorical: boolean): Finding {
  const chosen = options.features !== undefined || categorical;
  const cells = new ColumnNumbers(table, column, options.decimal);
  if (categorical || !holdsNumbers(table, column, cells)) return findCategories(table, column, chosen);
  const numbers = cells
    .all()
    .filter((value) => !Number.isNaN(value))
    .sort();
  if (numbers.length === 0) return { useless: 'are empty' };
  // A few ids that come again and again, such as those of three shops, are categories.
  return !chosen && holdsIds(column.name, numbers) ? findCategories(table, column, false) : { numbers };
}

function candidates(table: Table, options: FitOptions, reserved: readonly Column[], notes: string[]): Column[] {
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
  const told = new Map<string, string[]>();
  const tell = (what: string, name: string): unknown => told.get(what)?.push(name) ?? told.set(what, [name]);
  for (const column of candidates(table, options, reserved, notes)) {
    const name = tidyName(column.name);
    const finding = examine(table, column, options, categorical.has(column));
    if ('useless' in finding) {
      if (options.features) throw new SteelyardError(`${table.name}: ${quoted(name)}, one of "features", is empty.`);
      tell(`left out because they ${finding.useless}`, name);
    } else if ('values' in finding) {
      features.push({ kind: 'category', name, values: finding.values });
      tell('read as categories', name);
      if (finding.others > 0) tell(`cut to their ${MOST_CATEGORIES} commonest values`, name);
    } else {
      numeric.push({ at: features.length, numbers: finding.numbers });
      features.push({ kind: 'number', name, fill: quantile(finding.numbers, 0.5), center: 0, spread: 1 });
    }
  }
  const scales = fitScales(
    numeric.map(({ numbers }) => numbers),
    options.scaling ?? 'auto',
  );
  for (const [i, { at }] of numeric.entries()) Object.assign(features[at], scales[i]);
  const findings = [...told].map(([what, names]) => `Columns ${what}: ${quotedList(names)}.`);
  if (features.length === 0) {
    throw new SteelyardError([`${table.name} has no column to learn from.`, ...findings].join(' '));
  }
  notes.push(...findings);
  return features;
}
