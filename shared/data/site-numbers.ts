import { quantile } from '../math/statistics.js';
import type { ColumnSummary } from './encoding.js';

/** A column of a site's file beside the same column of the validation rows. */
export interface NumberComparison {
  readonly name: string;
  /** The site's values, sorted, without sentinels and zeros. */
  readonly values: Float64Array;
  /** As in `ColumnSummary`. */
  readonly quantiles: readonly number[];
}

/** Fewer values can lie anywhere by chance. */
export const MIN_ROWS = 5;
/** From this many values on, their quartiles are evidence. */
const SIZEABLE = 15;

const FACTORS: readonly (readonly [factor: number, cause: string])[] = [
  [2.2, 'pounds and kilograms'],
  [2.54, 'inches and centimetres'],
  [3.28, 'feet and metres'],
  [10, 'a factor of 10'],
  [12, 'months and years'],
  [18, 'mg/dL and mmol/L'],
  [60, 'minutes and hours'],
  [100, 'percent and fractions (12% is read as 0.12), or centimetres and metres'],
  [365, 'days and years'],
  [1e3, 'thousands, as with grams and kilograms, or a thousands separator read as a decimal mark'],
  [1e6, 'millions'],
];

/** Each takes a site's value to factor * value + offset. */
const CONVERSIONS: readonly (readonly [factor: number, cause: string, offset?: number])[] = [
  ...FACTORS,
  ...FACTORS.map(([factor, cause]) => [1 / factor, cause] as const),
  [1.8, 'Celsius and Fahrenheit', 32],
  [1 / 1.8, 'Fahrenheit and Celsius', -32 / 1.8],
  [1, 'Celsius and kelvins', 273],
  [1, 'kelvins and Celsius', -273],
  [-1, 'the opposite sign'],
];

export function shareOutside(values: Float64Array, [low, , , high]: readonly number[]): number {
  return values.filter((value) => value < low || value > high).length / values.length;
}

function quartiles(sorted: Float64Array): number[] {
  return [quantile(sorted, 0.25), quantile(sorted, 0.75)];
}

/**
 * How far the quartiles of `values` are from the validation quartiles, in units of the distance between those, plus a
 * penalty for another spread.
 */
function misfit(values: Float64Array, quantiles: readonly number[]): number {
  const [low, first, third, high] = quantiles;
  const [a, b] = quartiles(values).sort((x, y) => x - y);
  const distance = (Math.abs(a - first) + Math.abs(b - third)) / 2 / (third - first || high - low);
  const spreadError = third > first ? Math.abs(Math.log((b - a) / (third - first))) : 0;
  return distance + Math.min(0.6, spreadError / 2);
}

/** Whether each of two columns is out of place, and would be in place under the other's name. */
export function areSwapped(a: NumberComparison, b: NumberComparison): boolean {
  const fits = ({ values, quantiles }: NumberComparison, other: NumberComparison): boolean =>
    values.length >= SIZEABLE && misfit(values, other.quantiles) < 0.6 && misfit(values, quantiles) > 1;
  return fits(a, b) && fits(b, a);
}

/**
 * The likely cause if a column is in another unit, or undefined. A skewed site draws from part of the validation range,
 * so most values must lie outside it. A site in a long tail does that too, so they must also be far away, or fit well
 * after a common conversion.
 */
export function unitCause({ values, quantiles }: NumberComparison, isLabel: boolean): string | undefined {
  const [low, first, third, high] = quantiles;
  const [a, b] = quartiles(values);
  const outside = shareOutside(values, quantiles);
  const ratio = (Math.abs(a) + Math.abs(b)) / (Math.abs(first) + Math.abs(third));
  const isFarOff = ratio > 30 || ratio < 1 / 30;
  // Values around 0 stay inside the range when they shrink.
  const hasShrunk = isFarOff && a * b < 0 && first * third < 0;
  // A shift keeps the spread of the values, while a site at the end of the range has less, or in a long tail more.
  const keepsSpread = values.length >= 2 * SIZEABLE && Math.abs(Math.log((b - a) / (third - first))) < 0.5;
  if (outside < (isFarOff || keepsSpread ? 0.5 : 0.7) && !hasShrunk) return undefined;
  const isLarge = values.length >= SIZEABLE;
  const isFar = isFarOff || a > 2 * high - low || b < 2 * low - high || (a > 0 && b < low / 3) || (b < 0 && low > 0);
  const causes = CONVERSIONS.map(([factor, cause, offset = 0]) => ({
    cause,
    distance: misfit(
      values.map((value) => factor * value + offset),
      quantiles,
    ),
  }))
    .filter(({ distance }) => distance < (isLarge ? (isFar ? 0.8 : 0.6) : isFar ? 0.6 : 0))
    .sort((x, y) => x.distance - y.distance)
    .filter(({ distance }, rank, [best]) => rank < 2 && distance < best.distance + 0.25);
  // One value throughout is more often a fact about the site, such as its altitude.
  if (causes.length > 0 && (a < b || isFarOff)) return causes.map(({ cause }) => cause).join('; or ');
  // A site's labels may be skewed as well as shifted. They are then narrow, and clear of the range unlike a tail's.
  const isClear = isLarge && b - a < third - first && Math.max(a - high, low - b) > (third - first) / 4;
  const isShifted = isLabel ? keepsSpread || isClear : keepsSpread && outside > 0.9;
  return isShifted || (isFar && a < b && isLarge) ? 'another unit or an offset' : undefined;
}

/** Whether a site's whole numbers are other codes than those of the validation rows, such as 0 to 2 for 1 to 3. */
export function hasOtherCodes(values: Float64Array, { codes = [] }: ColumnSummary): boolean {
  const distinct = [...new Set(values)];
  const unseen = values.filter((value) => !codes.includes(value)).length;
  if (
    codes.length < 2 ||
    unseen < Math.max(codes.length > 3 ? 3 : 2, values.length / 50) ||
    !distinct.every(Number.isInteger)
  )
    return false;
  const isShifted = [-1, 1].some((shift) => distinct.every((value) => codes.includes(value + shift)));
  // A skewed site may have one rare code more than the validation rows, but then it lacks their first few.
  return isShifted
    ? distinct.length >= Math.max(2, codes.length - 1) || codes.length === 2
    : distinct.length === codes.length && (codes.length === 2 || unseen > values.length / 2);
}
