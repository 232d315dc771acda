import { quantile } from '../math/statistics.js';
import { quoted, quotedList } from '../text.js';
import type { Column } from './column.js';
import type { CategoryFeature, ColumnSummary, Encoding, Scale } from './encoding.js';
import { matrixToColumns } from './matrix.js';
import { NameIndex, valueKey } from './names.js';
import { isMissing } from './numbers.js';
import { NumericColumn } from './numeric-column.js';
import { splitSentinels } from './sentinels.js';
import { areSwapped, hasOtherCodes, MIN_ROWS, type NumberComparison, shareOutside, unitCause } from './site-numbers.js';
import { findColumn, mapCells, storedRow, subsetTable, type Table } from './table.js';

/** One way in which a file disagrees with the validation file. It stays on the device that read the file. */
export interface DataFinding {
  readonly kind: 'unit' | 'range' | 'codes' | 'sentinel' | 'swapped' | 'empty' | 'booleans' | 'shared-rows';
  /** Names the file, the columns, the evidence, the likely cause and the cure. */
  readonly message: string;
  readonly columns: readonly string[];
}

type Comparison = NumberComparison & { readonly isClipped: boolean };
type Report = (kind: DataFinding['kind'], columns: string[], text: string) => void;

/** A larger table is checked on a sample of its rows. */
const MAX_CELLS = 500_000;
const MIN_SAMPLE = 500;
/** Further findings of one kind are joined into one. */
const MAX_PER_KIND = 4;

/** The table's columns that the encoding reads as numbers, including a label to predict. */
export function numberColumns(
  table: Table,
  { features, label, classes, target }: Encoding,
): { name: string; column: Column; scale?: Scale }[] {
  const wanted = [
    ...features.flatMap((feature) => (feature.kind === 'number' ? [{ name: feature.name, scale: feature }] : [])),
    ...(label !== null && classes === null ? [{ name: label, scale: target }] : []),
  ];
  return wanted.flatMap((entry) => {
    const column = findColumn(table, entry.name);
    return column ? [{ ...entry, column }] : [];
  });
}

export function sortedNumbers(table: Table, column: Column, { decimal }: Encoding): Float64Array {
  const cells = new NumericColumn(table, column, decimal);
  const values = new Float64Array(table.rows).map((_, row) => (cells.isText(row) ? Number.NaN : cells.at(row))).sort();
  // Sorting puts NaN last.
  return values.subarray(0, values.findLastIndex((value) => !Number.isNaN(value)) + 1);
}

/** The different texts of a column's filled cells, and how many cells have a text that `counts`. */
export function filledTexts(
  table: Table,
  column: Column,
  counts = (text: string): boolean => !isMissing(text, false),
): { texts: string[]; count: number } {
  const texts: string[] = [];
  const codes = mapCells(table, column, (text) => (counts(text) ? texts.push(text) : 0));
  return { texts, count: codes.filter(Boolean).length };
}

/** The values that a scale takes to -reach and reach, with the quartiles of a normal distribution between them. */
function quantilesOfScale({ knee, center, spread }: Scale, reach: number): number[] {
  return [-reach, -0.67, 0.67, reach].map((z) => (knee ? knee * Math.sinh(center + z * spread) : center + z * spread));
}

function span(from: number, to: number): string {
  const digits = 3 + Math.max(0, Math.floor(Math.log10(Math.abs(from / (to - from || from)) || 1)));
  return [...new Set([from, to].map((value) => Number(value.toPrecision(Math.min(digits, 15)))))].join(' to ');
}

function rangeEvidence({ values, quantiles: [, first, third] }: Comparison): string {
  const own = span(quantile(values, 0.25), quantile(values, 0.75));
  return `is typically ${own} here, but ${span(first, third)} in the validation rows.`;
}

function checkCategories(table: Table, column: Column, { name, values }: CategoryFeature, report: Report): number {
  const index = new NameIndex(values, valueKey);
  const known = filledTexts(table, column, (text) => index.find(text).length > 0);
  const unknown = filledTexts(table, column, (text) => index.find(text).length === 0 && !isMissing(text, false));
  // One new value throughout is more often a fact about the site, such as its town.
  if (unknown.count >= Math.max(MIN_ROWS, 9 * known.count) && unknown.texts.length > 1) {
    report(
      'codes',
      [name],
      `holds ${quotedList(unknown.texts, 4)} here, but ${quotedList(values, 4)} in the validation rows, so it is read ` +
        'as empty. If these are other spellings or codes, use those of the validation file.',
    );
  }
  return known.count + unknown.count;
}

/** Reports sentinels and other codes, and returns what is left to compare. */
function checkNumbers(
  name: string,
  sorted: Float64Array,
  summary: ColumnSummary | undefined,
  scale: Scale | undefined,
  report: Report,
): Comparison | undefined {
  const { sentinels, rest } = splitSentinels(sorted, summary);
  if (sentinels.length > 0) {
    const percent = Number((100 * (1 - rest.length / sorted.length)).toPrecision(2));
    report(
      'sentinel',
      [name],
      `is ${sentinels.join(' or ')} in ${percent}% of its values, and otherwise ${span(rest[0], quantile(rest, 1))}. ` +
        'If that stands for "unknown", empty those cells, or put ' +
        `"missing": {${quoted(name)}: [${sentinels.join(', ')}]} in the task.`,
    );
  }
  if (summary && hasOtherCodes(rest, summary)) {
    report(
      'codes',
      [name],
      `has the codes ${[...new Set(rest)].join(', ')} here, but ${summary.codes?.join(', ')} in the validation rows. ` +
        'If they are numbered differently, use the codes of the validation file.',
    );
    return undefined;
  }
  const clipped = scale?.limit ? shareOutside(rest, quantilesOfScale(scale, scale.limit)) * rest.length : 0;
  const isClipped = clipped > Math.max(2, rest.length / 2) && !summary?.codes?.includes(quantile(rest, 0.5));
  const values = rest.filter((value) => value !== 0);
  if (summary?.quantiles && values.length > 0) return { name, values, quantiles: summary.quantiles, isClipped };
  // A scale that does not clip was not fitted, except that of the label. Nor does a scale describe a sparse column.
  const isUsable = scale && (isClipped || (!summary?.hasZero && (scale.limit || !('kind' in scale))));
  return isUsable ? { name, values: rest, quantiles: quantilesOfScale(scale, 3.1), isClipped } : undefined;
}

function checkRanges(comparisons: readonly Comparison[], label: string | null, report: Report): void {
  const isEnough = ({ values }: Comparison): boolean => values.length >= MIN_ROWS;
  const suspects = comparisons.filter((one) => isEnough(one) && shareOutside(one.values, one.quantiles) > 0.25);
  const swapped = new Set<Comparison>();
  // The search is quadratic, and that many suspects have another cause.
  for (const one of suspects.length > 50 ? [] : suspects) {
    const other = comparisons.find((two) => isEnough(two) && !swapped.has(two) && areSwapped(one, two));
    if (!other || swapped.has(one)) continue;
    swapped.add(one).add(other);
    report(
      'swapped',
      [one.name, other.name],
      `each fit the other's range: the first ${rangeEvidence(one)} If they are swapped, correct the header.`,
    );
  }
  for (const one of comparisons.filter((each) => !swapped.has(each))) {
    const cause = isEnough(one) ? unitCause(one, one.name === label) : undefined;
    if (cause === undefined && !one.isClipped) continue;
    const reason = cause ? `Likely cause: ${cause}.` : 'Most of it lies so far outside them that it is clipped.';
    const cure = 'Check the units, and convert the column to those of the validation file.';
    report(cause ? 'unit' : 'range', [one.name], `${rangeEvidence(one)} ${reason} ${cure}`);
  }
}

/** Joins the findings of each kind beyond the first few, so that a wide table cannot flood the log. */
function limitFindings(file: string, findings: readonly DataFinding[]): DataFinding[] {
  return [...new Set(findings.map(({ kind }) => kind))].flatMap((kind) => {
    const shown = findings.filter((finding) => finding.kind === kind);
    if (shown.length <= MAX_PER_KIND) return shown;
    const columns = shown.splice(MAX_PER_KIND - 1).flatMap((finding) => finding.columns);
    return [...shown, { kind, columns, message: `${file}: the same kind of difference is in ${quotedList(columns)}.` }];
  });
}

/** Rows spread over the table by the golden ratio, which no period in a file matches. */
function sampleOf(table: Table, width: number): Table {
  const length = Math.max(MIN_SAMPLE, Math.floor(MAX_CELLS / width));
  const rowAt = (_: unknown, i: number): number => Math.floor(((i * 0.6180339887498949) % 1) * table.rows);
  return table.rows > length ? subsetTable(table, Array.from({ length }, rowAt)) : table;
}

/** The table itself or, if it has a matrix, that and its labels as named columns. */
export function namedColumns(table: Table, { columns, label }: Encoding): Table {
  if (!table.matrix) return table;
  const inputs = matrixToColumns(table, table.matrix, columns);
  const [labels] = table.columns;
  if (!labels || label === null) return inputs;
  const select = (values: ArrayLike<number>): number[] =>
    Array.from({ length: table.rows }, (_, row) => values[storedRow(table, row)]);
  const forms = labels.forms && Uint8Array.from(select(labels.forms));
  const column = { ...labels, name: label, values: Float64Array.from(select(labels.values)), forms };
  return { ...inputs, columns: [...inputs.columns, column] };
}

/**
 * Compares each column of a table, and a numeric label, with what the encoding says of the validation rows. An encoding
 * without `summaries` is compared by its scales, which finds less.
 */
export function checkSite(source: Table, encoding: Encoding): DataFinding[] {
  if (encoding.image) return [];
  const sample = sampleOf(source, encoding.columns.length);
  const table = namedColumns(sample, encoding);
  const findings: DataFinding[] = [];
  const report: Report = (kind, columns, text) => {
    findings.push({ kind, columns, message: `${table.name}: ${columns.map(quoted).join(' and ')} ${text}` });
  };
  const summaries = new Map(encoding.summaries?.map((summary) => [summary.name, summary]));
  const checkEmpty = (name: string, filled: number): void => {
    // A column that is often blank in the validation rows may be empty in a small file by chance.
    if (filled > 0 || table.rows < MIN_ROWS || (summaries.get(name)?.blank ?? 0) ** table.rows > 1e-4) return;
    report('empty', [name], 'is empty in every row, unlike in the validation rows. Check that it was exported.');
  };
  for (const feature of encoding.features) {
    const column = findColumn(table, feature.name);
    if (feature.kind !== 'category' || !column) continue;
    // Typed arrays hold the indices of categories.
    const filled = sample.matrix ? filledTexts(table, column).count : checkCategories(table, column, feature, report);
    checkEmpty(feature.name, filled);
  }

  const comparisons = numberColumns(table, encoding).flatMap(({ name, column, scale }) => {
    const sorted = sortedNumbers(table, column, encoding);
    checkEmpty(name, sorted.length);
    return checkNumbers(name, sorted, summaries.get(name), scale, report) ?? [];
  });
  checkRanges(comparisons, encoding.label, report);
  return limitFindings(table.name, findings);
}
