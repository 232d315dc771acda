import { clip } from '../math/scalars.js';
import { quantile } from '../math/statistics.js';
import { mean } from '../math/vectors.js';
import type { Scale } from './encoding.js';
import type { DataOptions } from './options.js';

/** No fitted scale lets an input go further from 0, whatever a client's file holds. */
const LIMIT = 5;
/** The fewest columns that can be taken for the pixels of an image. */
const FEWEST_PIXELS = 32;

export function applyScale({ knee, center, spread, limit }: Scale, x: number): number {
  const input = ((knee === undefined ? x : Math.asinh(x / knee)) - center) / spread;
  return limit === undefined ? input : clip(input, -limit, limit);
}

/** Six digits of `unit` keep the stored numbers short and hide the noise of summation. */
function rounded(value: number, unit: number = value): number {
  return Number(value.toPrecision(clip(6 + Math.ceil(Math.log10(Math.abs(value / unit) || 1)), 6, 17)));
}

function moments(values: Float64Array): { center: number; deviation: number; skew: number } {
  const center = mean(values);
  const deviation = Math.sqrt(mean(values.map((value) => (value - center) ** 2)));
  return { center, deviation, skew: mean(values.map((value) => ((value - center) / deviation) ** 3)) || 0 };
}

/** A column that never varies says nothing of its unit, so its own size stands in. */
function limited(center: number, spread: number): Scale {
  const unit = spread > 1e-9 * Math.abs(center) && spread > 1e-30 ? spread : Math.max(1, Math.abs(center));
  return { center: rounded(center, unit), spread: rounded(unit), limit: LIMIT };
}

function standard(sorted: Float64Array): Scale {
  const { center, deviation } = moments(sorted);
  return limited(center, deviation);
}

/** Pulls in the few values, such as 99999 for "unknown", that would squeeze all others into one point. */
function withoutOutliers(sorted: Float64Array): Float64Array {
  const [low, high] = [quantile(sorted, 0.05), quantile(sorted, 0.95)];
  return high > low ? sorted.map((value) => clip(value, low - 2 * (high - low), high + 2 * (high - low))) : sorted;
}

function suited(sorted: Float64Array): Scale {
  const sizes = sorted
    .filter((value) => value !== 0)
    .map(Math.abs)
    .sort();
  let values = withoutOutliers(sorted);
  let knee: number | undefined;
  // Values over several orders of magnitude: asinh is linear below the knee and a logarithm above it.
  if (sizes.length >= 10 && quantile(sizes, 0.9) > 10 * quantile(sizes, 0.1) && Math.abs(moments(values).skew) > 1.5) {
    const bend = rounded(Math.max(1e-30, quantile(sizes, 0.1)));
    values = withoutOutliers(sorted.map((value) => Math.asinh(value / bend)));
    knee = bend;
  }
  const { center, deviation } = moments(values);
  // A rare value has a tiny deviation, and dividing by that would make it outweigh every other input.
  const reach = Math.max(center - values[0], values[values.length - 1] - center);
  const rare = quantile(values, 0.1) === quantile(values, 0.9);
  return { ...(knee && { knee }), ...limited(center, rare ? Math.max(deviation, reach / 3) : deviation) };
}

/** The columns that share one range, as pixels do, and the width of that range. None unless there are many. */
function findPixels(columns: readonly Float64Array[]): { pixels: Float64Array[]; width: number } {
  const floor = quantile(Float64Array.from(columns, (sorted) => sorted[0]).sort(), 0.1);
  const ceiling = quantile(Float64Array.from(columns, (sorted) => quantile(sorted, 1)).sort(), 0.9);
  const width = ceiling - floor;
  const span = (sorted: Float64Array): number => quantile(sorted, 1) - sorted[0];
  const inside = columns.filter(
    (sorted) => sorted[0] >= floor - width / 4 && quantile(sorted, 1) <= ceiling + width / 4,
  );
  const full = inside.filter((sorted) => quantile(sorted, 0.95) - quantile(sorted, 0.05) >= width / 2);
  if (!(width > 0) || full.length < Math.max(FEWEST_PIXELS, columns.length / 3)) return { pixels: [], width };
  // A narrow column is a dark pixel if it mostly lies on the floor, and otherwise has a unit of its own.
  return { pixels: inside.filter((sorted) => span(sorted) > width / 10 || quantile(sorted, 0.9) <= floor), width };
}

/** Pixels get one deviation, under which a dark one stays small. Centring them speeds up learning. */
function automatic(columns: readonly Float64Array[]): Scale[] {
  const { pixels, width } = findPixels(columns);
  const shared = new Map(pixels.map((sorted) => [sorted, moments(sorted)]));
  const pooled = Math.sqrt(mean([...shared.values()].map(({ deviation }) => deviation ** 2)));
  return columns.map((sorted) => {
    const center = shared.get(sorted)?.center;
    return center === undefined ? suited(sorted) : limited(center, Math.max(pooled, width / 4));
  });
}

/** A scale for each column, from its sorted validation values. */
export function fitScales(columns: readonly Float64Array[], scaling: DataOptions['scaling']): Scale[] {
  switch (scaling) {
    case 'auto':
      return automatic(columns);
    case 'standard':
      return columns.map(standard);
    case 'range':
      return columns.map((sorted) => limited(sorted[0], quantile(sorted, 1) - sorted[0]));
    default:
      return columns.map(() => ({ center: 0, spread: scaling === 'pixels' ? 255 : 1 }));
  }
}
