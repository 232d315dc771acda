/** Running estimates u of inner means g. Yang, "Compositional Optimization for Advanced Machine Learning", ch. 4 and 5. */

import * as z from 'zod';
import { nonNegative, positiveFraction } from '../../components/fields.js';
import type { OptionsOf } from '../../components/registry.js';
import { clip, softplus } from '../../math/scalars.js';
import type { Objective, Point } from '../objective.js';
import type { Memory, Place } from './memory.js';
import type { Term } from './term.js';

export const averageOptions = {
  gamma: positiveFraction(0.9, 'Weight of the new batch in a tracked mean.'),
  maxAge: z.int().min(0).optional().describe('Rounds after which a tracked mean is forgotten. By default never.'),
};

export const TRACKERS = ['ema', 'storm', 'msvr', 'alexr'] as const;

export const trackerOptions = {
  ...averageOptions,
  tracker: z.enum(TRACKERS).default('ema').describe('All but ema correct for the move of the weights.'),
  theta: nonNegative(0.5, "Weight of alexr's correction."),
};

export type Averaging = OptionsOf<typeof averageOptions>;
export type Tracking = OptionsOf<typeof trackerOptions>;

export function lookBackOf({ tracker }: { tracker: string }): Objective['looksBack'] {
  return tracker === 'ema' ? undefined : 'always';
}

/** The factor on g(w) - g(previous w). */
function correction({ tracker, gamma, theta }: Tracking, { ids, among = ids.length }: Place): number {
  if (tracker === 'ema' || (gamma === 1 && tracker !== 'alexr')) return 0;
  if (tracker === 'alexr') return gamma * theta;
  return 1 - gamma + (tracker === 'msvr' ? (among - ids.length) / (ids.length * (1 - gamma)) : 0);
}

/** The memory, if this evaluation is to update it. */
function updating({ memory }: Point, name: string, g: Term): Memory | undefined {
  if (!memory?.lookingBack) return memory;
  memory.before.set(name, g.values);
  return undefined;
}

/** g with the updated u as its value. `bound` keeps a corrected u where the outer function is defined. */
export function track(
  point: Point,
  name: string,
  place: Place,
  g: Term,
  tracking: Tracking,
  bound: (u: number, index: number) => number = (u) => u,
): Term {
  const memory = updating(point, name, g);
  if (memory === undefined) return g;
  const { gamma, maxAge } = tracking;
  const before = memory.before.get(name) ?? g.values;
  const factor = correction(tracking, place);
  const u = memory.recall(name, place, maxAge).map((old, i) => {
    const now = g.values[i];
    return bound(Number.isNaN(old) ? now : (1 - gamma) * old + gamma * now + factor * (now - before[i]), i);
  });
  memory.write(name, place, u);
  return g.shiftedTo(u);
}

/** ALEXR's tracker of a hinge's slope, which stands in for f'(u). */
export function trackSlope(
  point: Point,
  name: string,
  place: Place,
  g: Term,
  { dualLr, theta }: { dualLr: number; theta: number },
): Float64Array {
  const memory = updating(point, name, g);
  if (memory === undefined) return g.values.map((value) => Number(value > 0));
  const before = memory.before.get(name) ?? g.values;
  const slopes = memory
    .read(name, place, 0)
    .map((old, i) => clip(old + dualLr * (g.values[i] + theta * (g.values[i] - before[i])), 0, 1));
  memory.write(name, place, slopes);
  return slopes;
}

/** How the log of a tracked mean meets the log of a batch's mean. */
export interface LogRule {
  readonly maxAge?: number;
  blend(old: number, now: number): number;
}

export function logAddExp(a: number, b: number): number {
  return Math.max(a, b) + softplus(-Math.abs(a - b));
}

export function logEma({ gamma, maxAge }: Averaging): LogRule {
  return { maxAge, blend: (old, now) => logAddExp(Math.log1p(-gamma) + old, Math.log(gamma) + now) };
}

/** SCENT's proximal step: a moving average at the rate sigmoid(logDualStep + old). */
export function scentRule({ logDualStep, maxAge }: { logDualStep: number; maxAge?: number }): LogRule {
  return { maxAge, blend: (old, now) => old + softplus(logDualStep + now) - softplus(logDualStep + old) };
}

/** log(u + g - stop(g)), from m = log g and log u. */
export function aroundLog(m: Term, logU: ArrayLike<number>): Term {
  return m.map((x, i) => {
    const ratio = Math.exp(x - logU[i]);
    return [logU[i], ratio, ratio - ratio * ratio];
  });
}

/** As `track` for m = log g. An objective that looks back after an absence moves u as g moved meanwhile. */
export function trackLog(point: Point, name: string, place: Place, m: Term, rule: LogRule): Term {
  const memory = updating(point, name, m);
  if (memory === undefined) return m;
  const before = memory.before.get(name) ?? m.values;
  const logU = memory.recall(name, place, rule.maxAge).map((old, i) => {
    const now = m.values[i];
    return Number.isNaN(old) ? now : rule.blend(old + (now - before[i]), now);
  });
  memory.write(name, place, logU);
  return aroundLog(m, logU);
}
