import { ColumnBuilder } from '../../../shared/data/column.js';
import { columnText, type Encoding, encodeTable, type Table } from '../../../shared/data/index.js';
import type { Random } from '../../../shared/math/random.js';
import { deviation } from '../../../shared/math/statistics.js';

/** The new cells of the columns that a fault changes. */
type Changes = Map<string, (string | number)[]>;

/** A site's file, and its columns by what the validation rows hold in them. */
interface Site {
  readonly table: Table;
  readonly random: Random;
  /** Numbers that are no codes. */
  readonly measures: readonly string[];
  readonly codes: readonly string[];
  readonly categories: readonly string[];
  /** A numeric label, and its deviation in the validation rows. */
  readonly target: readonly string[];
  readonly targetDeviation: number;
}

type Fault = (site: Site) => Changes;

function numbersOf(table: Table, name: string): number[] {
  return columnText(table, name).map((text) => (text === '' ? Number.NaN : Number(text)));
}

/** Changes each number of a random column of one kind. */
function convert(kind: 'measures' | 'codes' | 'target', change: (x: number, row: number, site: Site) => number): Fault {
  return (site) => {
    const changeAll = (name: string): (string | number)[] =>
      numbersOf(site.table, name).map((x, row) => (Number.isNaN(x) ? '' : change(x, row, site)));
    return new Map(pick(site, site[kind], 1).map((name) => [name, changeAll(name)]));
  };
}

function pick({ random }: Site, names: readonly string[], count: number): string[] {
  return names.length < count ? [] : random.shuffle([...names]).slice(0, count);
}

const sentinel = (code: number): Fault => convert('measures', (x, row) => (row % 7 === 0 ? code : x));

const FAULTS: Readonly<Record<string, Fault>> = {
  'x 1000': convert('measures', (x) => x * 1000),
  '/ 1000': convert('measures', (x) => x / 1000),
  '/ 100 (percent)': convert('measures', (x) => x / 100),
  'x 12 (months)': convert('measures', (x) => x * 12),
  '/ 2.54 (inches)': convert('measures', (x) => x / 2.54),
  'x 2.2 (pounds)': convert('measures', (x) => x * 2.2046),
  'x 1.8 + 32 (Fahrenheit)': convert('measures', (x) => x * 1.8 + 32),
  'Opposite sign': convert('measures', (x) => -x),
  'Codes + 1': convert('codes', (x) => x + 1),
  ...Object.fromEntries([-999, 9999, 999, 99, -9, -1, 0].map((code) => [`${code} in 1 row of 7`, sentinel(code)])),
  'Label / 1000': convert('target', (x) => x / 1000),
  'Label + 3 deviations': convert('target', (x, _, site) => x + 3 * site.targetDeviation),
  'Two columns swapped': (site) =>
    new Map(pick(site, site.measures, 2).map((name, i, pair) => [name, columnText(site.table, pair[1 - i])])),
  'Empty column': (site) =>
    new Map(
      pick(site, [...site.measures, ...site.categories], 1).map((name) => [name, Array(site.table.rows).fill('')]),
    ),
};

export const FAULT_NAMES: readonly string[] = Object.keys(FAULTS);

function withChanges(table: Table, changes: Changes): Table {
  const columns = table.columns.map(({ name }) => {
    const builder = new ColumnBuilder(name);
    for (const cell of changes.get(name) ?? columnText(table, name)) builder.add(cell);
    return builder.finish();
  });
  return { name: table.name, rows: table.rows, columns, delimiter: ',', notes: [] };
}

/** For each fault that the table allows, whether it gives a finding on a changed column that the clean file lacks. */
export function injectFaults(table: Table, validation: Table, encoding: Encoding, random: Random): [string, boolean][] {
  const named = (kind: string): string[] =>
    encoding.features.filter((feature) => feature.kind === kind).map(({ name }) => name);
  const hasFewValues = (name: string): boolean => new Set(columnText(validation, name)).size <= 10;
  const target = encoding.classes === null && encoding.label !== null ? [encoding.label] : [];
  const site: Site = {
    table,
    random,
    measures: named('number').filter((name) => !hasFewValues(name)),
    codes: named('number').filter((name) => hasFewValues(name) && numbersOf(validation, name).every(Number.isInteger)),
    categories: named('category'),
    target,
    targetDeviation: target.length > 0 ? deviation(numbersOf(validation, target[0]).filter(Number.isFinite)) : 0,
  };
  const clean = new Set(encodeTable(table, encoding).findings.map(({ message }) => message));
  return Object.entries(FAULTS).flatMap(([name, fault]): [string, boolean][] => {
    const changes = fault(site);
    if (changes.size === 0) return [];
    const { findings } = encodeTable(withChanges(table, changes), encoding);
    const isNew = findings.filter(({ message }) => !clean.has(message));
    return [[name, isNew.some(({ columns }) => columns.some((column) => changes.has(column)))]];
  });
}
