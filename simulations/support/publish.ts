import { readFileSync, writeFileSync } from 'node:fs';
import { markdownTable } from '../../shared/format.js';
import { median } from '../../shared/math/statistics.js';

export function digits(value: number): string {
  return value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 1 ? 3 : 2);
}

/** The median, with the range. */
export function ratioText(ratios: readonly number[]): string {
  return `${digits(median(ratios))} (${digits(Math.min(...ratios))} to ${digits(Math.max(...ratios))})`;
}

/** Prints `text`, and puts it between `<!-- name -->` and `<!-- /name -->` in a page, so that no figure is typed in. */
export function publish(page: string, name: string, text: string): void {
  console.log(`${text}\n`);
  const [opening, closing] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
  const written = readFileSync(page, 'utf8');
  const [start, end] = [written.indexOf(opening), written.indexOf(closing)];
  if (start < 0 || end < start) throw new Error(`${page} has no section ${opening}.`);
  writeFileSync(page, `${written.slice(0, start)}${opening}\n${text}\n${written.slice(end)}`);
}

/** A table whose header is the keys of its rows. */
export function publishRows(
  page: string,
  name: string,
  rows: readonly Readonly<Record<string, string | number>>[],
): void {
  const header = Object.keys(rows[0]);
  publish(
    page,
    name,
    markdownTable(
      header,
      rows.map((row) => header.map((key) => String(row[key] ?? ''))),
    ),
  );
}
