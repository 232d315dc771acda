import { clip } from '../math/scalars.js';
import { quantile } from '../math/statistics.js';
import { mean } from '../math/vectors.js';
import type { Scale } from './encoding.js';
import type { DataOptions } from './options.js';

/** Fitted scales clip every input to this distance from 0, whatever a client's file holds. */
const CLIP_LIMIT = 5;
/** The fewest columns that can be taken for the pixels of an image. */
const MIN_PIXEL_COLUMNS = 32;

export function applyScale({ knee, center, spread, limit }: Scale, x: number): number {
  const input = ((knee === undefined ? x : Math.asinh(x / knee)) - center) / spread;
  return limit === undefined ? input : clip(input, -limit, limit);
}

/** Rounds to six digits of `unit`, which keeps stored numbers short and hides rounding noise. */
function rounded(value: number, unit: number = value): number {
  return Number(value.toPrecision(clip(6 + Math.ceil(Math.log10(Math.abs(value / unit) || 1)), 6, 17)));
}

function moments(values: Float64Array): { center: number; deviation: number; skew: number } {
  const center = mean(values);
  const deviation = Math.sqrt(mean(values.map((value) => (value - center) ** 2)));
  return { center, deviation, skew: mean(values.map((value) => ((value - center) / deviation) ** 3)) || 0 };
}

/** A scale that clips. A constant column has no spread, so its magnitude is used instead. */
function clippedScale(center: number, spread: number): Scale {
  const unit = spread > 1e-9 * Math.abs(center) && spread > 1e-30 ? spread : Math.max(1, Math.abs(center));
  return { center: rounded(center, unit), spread: rounded(unit), limit: CLIP_LIMIT };
}

function standardScale(sorted: Float64Array): Scale {
  const { center, deviation } = moments(sorted);
  return clippedScale(center, deviation);
}

/** Clips outliers, such as 99999 for "unknown", which would otherwise squeeze all other values together. */
function clipOutliers(sorted: Float64Array): Float64Array {
  const [low, high] = [quantile(sorted, 0.05), quantile(sorted, 0.95)];
  return high > low ? sorted.map((value) => clip(value, low - 2 * (high - low), high + 2 * (high - low))) : sorted;
}

function robustScale(sorted: Float64Array): Scale {
  const magnitudes = sorted
    .filter((value) => value !== 0)
    .map(Math.abs)
    .sort();
  let values = clipOutliers(sorted);
  let knee: number | undefined;
  // Skewed values over several orders of magnitude go through asinh, which is linear below the knee and logarithmic
  // above it.
  if (
    magnitudes.length >= 10 &&
    quantile(magnitudes, 0.9) > 10 * quantile(magnitudes, 0.1) &&
    Math.abs(moments(values).skew) > 1.5
  ) {
    const smallMagnitude = rounded(Math.max(1e-30, quantile(magnitudes, 0.1)));
    values = clipOutliers(sorted.map((value) => Math.asinh(value / smallMagnitude)));
    knee = smallMagnitude;
  }
  const { center, deviation } = moments(values);
  // A nearly constant column has a tiny deviation, and dividing by that would make it outweigh every other input.
  const maxDistance = Math.max(center - values[0], values[values.length - 1] - center);
  const isNearlyConstant = quantile(values, 0.1) === quantile(values, 0.9);
  return {
    ...(knee && { knee }),
    ...clippedScale(center, isNearlyConstant ? Math.max(deviation, maxDistance / 3) : deviation),
  };
}

/** Finds the columns that share one range, as pixels do, and that range's width. Finds none unless there are many. */
function findPixels(columns: readonly Float64Array[]): { pixels: Float64Array[]; width: number } {
  const floor = quantile(Float64Array.from(columns, (sorted) => sorted[0]).sort(), 0.1);
  const ceiling = quantile(Float64Array.from(columns, (sorted) => quantile(sorted, 1)).sort(), 0.9);
  const width = ceiling - floor;
  const span = (sorted: Float64Array): number => quantile(sorted, 1) - sorted[0];
  const inside = columns.filter(
    (sorted) => sorted[0] >= floor - width / 4 && quantile(sorted, 1) <= ceiling + width / 4,
  );
  const full = inside.filter((sorted) => quantile(sorted, 0.95) - quantile(sorted, 0.05) >= width / 2);
  if (!(width > 0) || full.length < Math.max(MIN_PIXEL_COLUMNS, columns.length / 3)) return { pixels: [], width };
  // A column with a narrow range is a dark pixel if it is mostly at the minimum. Otherwise it has a unit of its own.
  return { pixels: inside.filter((sorted) => span(sorted) > width / 10 || quantile(sorted, 0.9) <= floor), width };
}

/** Pixels share one deviation, so that dark ones stay small. Centring them speeds up learning. */
function autoScales(columns: readonly Float64Array[]): Scale[] {
  const { pixels, width } = findPixels(columns);
  const shared = new Map(pixels.map((sorted) => [sorted, moments(sorted)]));
  const pooled = Math.sqrt(mean([...shared.values()].map(({ deviation }) => deviation ** 2)));
  return columns.map((sorted) => {
    const center = shared.get(sorted)?.center;
    return center === undefined ? robustScale(sorted) : clippedScale(center, Math.max(pooled, width / 4));
  });
}

/** A scale for each column, from its sorted validation values. */
export function fitScales(columns: readonly Float64Array[], scaling: DataOptions['scaling']): Scale[] {
  switch (scaling) {
    case 'auto':
      return autoScales(columns);
    case 'standard':
      return columns.map(standardScale);
    case 'range':
      return columns.map((sorted) => clippedScale(sorted[0], quantile(sorted, 1) - sorted[0]));
    default:
      return columns.map(() => ({ center: 0, spread: scaling === 'pixels' ? 255 : 1 }));
  }
}
