import { quantile } from '../math/statistics.js';
import type { ColumnSummary } from './encoding.js';

/** Numbers that commonly stand for "unknown": 0, -1, -7 to -9, 9, 99, 998, 999.9, 8888, -9999 and the like. */
const SENTINEL = /^(0|-[178]|-?(9+(\.9+)?|9+[78]|77+|88+))$/;

/** Whether the least or greatest value of a column is a sentinel, given the other values, which are sorted. */
function isSentinel(value: number, count: number, rest: Float64Array, summary?: ColumnSummary): boolean {
  const { codes = [], quantiles: [low, , , high] = [] } = summary ?? {};
  const [least, most] = [
    Math.min(rest[0], low ?? rest[0], summary?.hasZero ? 0 : rest[0]),
    Math.max(quantile(rest, 1), high ?? rest[0]),
  ];
  const gap = Math.max(least - value, value - most) / (most - least || Math.abs(most));
  const share = count / (count + rest.length);
  const distinct = new Set(rest).size;
  const isCommon = count >= 3 && share >= 0.02;
  if (value === 0) return isCommon && least > 0 && distinct >= 8 && (summary ? gap > 0.25 : gap > 0.6 && share < 0.35);
  if (value < 0 && least >= 0) {
    // Alone, -1 may be one of the codes -1, 0 and 1, or the end of a range that goes on.
    return value <= -9 || gap > 0.25 ? value < -1 || distinct > 2 : isCommon && (distinct >= 10 || codes.length > 2);
  }
  if (Math.abs(value) < 77) return isCommon && gap >= 1 && rest.every(Number.isInteger);
  return gap > (isCommon ? 0.15 : count > 1 ? 1 : 3);
}

/** A run of nines that is far commoner than any other value, such as 99 among pulses, needs no gap. */
function findSpike(sorted: Float64Array): number | undefined {
  const runs: [value: number, count: number][] = [];
  for (let start = 0, end = 1; end <= sorted.length; end++) {
    if (sorted[end] === sorted[start]) continue;
    runs.push([sorted[start], end - start]);
    start = end;
  }
  if (runs.length < 15) return undefined;
  const [[value, count], [, next]] = runs.sort((a, b) => b[1] - a[1]);
  return /^-?99+$/.test(String(value)) && count >= Math.max(6, sorted.length / 10, 2.5 * next) ? value : undefined;
}

/**
 * Finds the numbers that seem to stand for "unknown": a customary value, set apart from the others by a gap. Returns
 * them and the other values. `summary` describes the validation rows, unless these are being summarized.
 */
export function splitSentinels(
  sorted: Float64Array,
  summary?: ColumnSummary,
): { sentinels: number[]; rest: Float64Array } {
  const sentinels: number[] = [];
  let rest = sorted;
  for (const end of [0, 1]) {
    // Surveys use several codes side by side, such as 97, 98 and 99, so the gap may lie behind up to three.
    const run: number[] = [];
    for (let others = rest; run.length < 3 && SENTINEL.test(String(quantile(others, end))); ) {
      const value = quantile(others, end);
      if (summary?.codes?.includes(value) || (value === 0 && summary?.hasZero)) break;
      run.push(value);
      others = others.filter((other) => other !== value);
      if (others.length < 3 || !isSentinel(value, rest.length - others.length, others, summary)) continue;
      sentinels.push(...run.splice(0));
      rest = others;
    }
  }
  const spike = findSpike(rest);
  if (spike === undefined) return { sentinels, rest };
  return { sentinels: [...sentinels, spike], rest: rest.filter((value) => value !== spike) };
}
