import { readFileSync, writeFileSync } from 'node:fs';
import { mean } from '../../../shared/math/vectors.js';

export function markdownTable(header: readonly string[], rows: readonly (readonly string[])[]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function deviation(values: readonly number[]): number {
  const centre = mean(values);
  return Math.sqrt((mean(values.map((value) => (value - centre) ** 2)) * values.length) / (values.length - 1));
}

/** The mean, with the sample standard deviation where there are several values. */
export function withSpread(values: readonly number[], digits: number): string {
  const centre = mean(values).toFixed(digits);
  return values.length > 1 ? `${centre} ± ${deviation(values).toFixed(digits)}` : centre;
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
