import { mean } from './vectors.js';

/** The sample standard deviation. */
export function deviation(values: readonly number[]): number {
  const centre = mean(values);
  return Math.sqrt((mean(values.map((value) => (value - centre) ** 2)) * values.length) / (values.length - 1));
}

/** The mean, with the standard deviation where there are several values. */
export function withSpread(values: readonly number[], digits: number): string {
  const centre = mean(values).toFixed(digits);
  return values.length > 1 ? `${centre} ± ${deviation(values).toFixed(digits)}` : centre;
}
