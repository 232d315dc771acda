import { deviation } from './math/statistics.js';
import { mean } from './math/vectors.js';

export type Format = (value: number) => string;

export const plain: Format = (value) => String(Number(value.toPrecision(3)));

export const percent: Format = (share) => `${Number((100 * share).toFixed(1))}%`;

export const whole: Format = (value) => value.toLocaleString('en');

export const bytes: Format = (size) => {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, size)) / 3));
  return `${plain(size / 1000 ** power)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
};

export const milliseconds: Format = (time) => (time < 1000 ? `${plain(time)} ms` : `${plain(time / 1000)} s`);

export function metricTitle(metric: string): string {
  const words = metric
    .replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`)
    .replace(/auc|ndcg|rmse/g, (name) => name.toUpperCase());
  return words[0].toUpperCase() + words.slice(1);
}

/** Accuracy as a percentage, any other metric to three digits, and a dash where it is undefined. */
export function metricValue(metric: string, value: number | null | undefined): string {
  if (typeof value !== 'number') return '-';
  if (metric === 'accuracy') return `${(100 * value).toFixed(1)}%`;
  return Math.abs(value) < 999.5 ? value.toPrecision(3) : value.toFixed(0);
}

/** The mean, with the standard deviation where there are several values. */
export function meanAndDeviation(values: readonly number[], digits: number): string {
  const centre = mean(values).toFixed(digits);
  return values.length > 1 ? `${centre} ± ${deviation(values).toFixed(digits)}` : centre;
}

export function markdownTable(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [header, header.map(() => '---'), ...rows].map(line).join('\n');
}
