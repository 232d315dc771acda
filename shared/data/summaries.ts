import { quantile } from '../math/statistics.js';
import type { ColumnSummary, Encoding } from './encoding.js';
import { withoutFeatureUnits } from './recode.js';
import { splitSentinels } from './sentinels.js';
import { filledTexts, namedColumns, numberColumns, sortedNumbers } from './site-check.js';
import { findColumn, type Table } from './table.js';

/** Fewer values give no summary: it would say little of the column and much of single rows. */
const MIN_VALUES = 10;
const MAX_CODES = 10;

/** Rounds to two digits of the value or of `width`, whichever is finer, so that no row's exact value is sent. */
function coarse(value: number, width: number, round: (value: number) => number): number {
  const size = Math.max(1e-30, Math.min(Math.abs(value), width || Math.abs(value)));
  const unit = 10 ** (Math.floor(Math.log10(size)) - 1);
  return Number((round(value / unit) * unit).toPrecision(12));
}

function summarizeNumbers(sorted: Float64Array): Omit<ColumnSummary, 'name'> {
  const { rest } = splitSentinels(sorted);
  const distinct = [...new Set(rest)];
  const areCodes = distinct.length <= Math.min(MAX_CODES, rest.length / 5) && distinct.every(Number.isInteger);
  // A change of unit leaves zeros as they are, so they would only hide it.
  const values = rest.filter((value) => value !== 0);
  const summary = { ...(areCodes && { codes: distinct }), ...(values.length < rest.length && { hasZero: true }) };
  if (values.length < MIN_VALUES) return summary;
  const tail = Math.ceil(values.length / 200);
  const [low, high] = [values[tail], values[values.length - 1 - tail]];
  const quartiles = [0.25, 0.75].map((share) => coarse(quantile(values, share), high - low, Math.round));
  const quantiles = [coarse(low, high - low, Math.floor), ...quartiles, coarse(high, high - low, Math.ceil)];
  return { ...summary, quantiles };
}

/** What `checkSite` needs to know of the validation rows, beyond the scales. */
export function summarizeColumns(source: Table, encoding: Encoding): ColumnSummary[] {
  const table = namedColumns(withoutFeatureUnits(source, encoding), encoding);
  const blank = (filled: number): Pick<ColumnSummary, 'blank'> =>
    filled < table.rows ? { blank: Number((1 - filled / table.rows).toFixed(2)) } : {};
  const summaries = numberColumns(table, encoding).map(({ name, column }): ColumnSummary => {
    const sorted = sortedNumbers(table, column, encoding);
    return { name, ...blank(sorted.length), ...(sorted.length >= MIN_VALUES && summarizeNumbers(sorted)) };
  });
  for (const { kind, name } of encoding.features) {
    const column = kind === 'category' && findColumn(table, name);
    if (column) summaries.push({ name, ...blank(filledTexts(table, column).count) });
  }
  return summaries.filter((summary) => Object.keys(summary).length > 1);
}
