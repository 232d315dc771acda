/**
 * Running estimates u of inner means g. Yang, "Compositional Optimization for Advanced Machine Learning", ch. 4
 * and 5.
 */

import * as z from 'zod';
import { nonNegative, positive, positiveFraction } from '../../components/fields.js';
import type { OptionsOf } from '../../components/registry.js';
import { clip, softplus } from '../../math/scalars.js';
import type { Objective, Point } from '../objective.js';
import type { Memory, StateSlots } from './memory.js';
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

export function previousWeightsUse({ tracker }: { tracker: string }): Objective['usesPreviousWeights'] {
  return tracker === 'ema' ? undefined : 'always';
}

/** The factor on g(w) - g(previous w). */
function correction({ tracker, gamma, theta }: Tracking, { ids, among = ids.length }: StateSlots): number {
  if (tracker === 'ema' || (gamma === 1 && tracker !== 'alexr')) return 0;
  if (tracker === 'alexr') return gamma * theta;
  return 1 - gamma + (tracker === 'msvr' ? (among - ids.length) / (ids.length * (1 - gamma)) : 0);
}

/** Returns the memory if this evaluation updates it. An evaluation at the previous weights only records g. */
function memoryToUpdate({ memory }: Pick<Point, 'memory'>, name: string, g: Term): Memory | undefined {
  if (!memory?.atPreviousWeights) return memory;
  memory.before.set(name, g.values);
  return undefined;
}

/** g with the updated u as its value. `bound` keeps a corrected u where the outer function is defined. */
export function track(
  point: Pick<Point, 'memory'>,
  name: string,
  slots: StateSlots,
  g: Term,
  tracking: Tracking,
  bound: (u: number, index: number) => number = (u) => u,
): Term {
  const memory = memoryToUpdate(point, name, g);
  if (memory === undefined) return g;
  const { gamma, maxAge } = tracking;
  const before = memory.before.get(name) ?? g.values;
  const factor = correction(tracking, slots);
  const u = memory.recall(name, slots, maxAge).map((old, i) => {
    const now = g.values[i];
    return bound(Number.isNaN(old) ? now : (1 - gamma) * old + gamma * now + factor * (now - before[i]), i);
  });
  memory.write(name, slots, u);
  return g.shiftedTo(u);
}

/** ALEXR's tracker of the dual weights, which estimate the hinge's derivative f'(u). */
export function trackDualWeights(
  point: Point,
  name: string,
  slots: StateSlots,
  g: Term,
  { dualLr, theta }: { dualLr: number; theta: number },
): Float64Array {
  const memory = memoryToUpdate(point, name, g);
  if (memory === undefined) return g.values.map((value) => Number(value > 0));
  const before = memory.before.get(name) ?? g.values;
  const weights = memory
    .read(name, slots, 0)
    .map((old, i) => clip(old + dualLr * (g.values[i] + theta * (g.values[i] - before[i])), 0, 1));
  memory.write(name, slots, weights);
  return weights;
}

/** A moving average in the log domain: how the log of a batch's mean is blended into the tracked one. */
export interface LogAverage {
  readonly maxAge?: number;
  blend(old: number, now: number): number;
}

export function logAddExp(a: number, b: number): number {
  return Math.max(a, b) + softplus(-Math.abs(a - b));
}

export function logEma({ gamma, maxAge }: Averaging): LogAverage {
  return { maxAge, blend: (old, now) => logAddExp(Math.log1p(-gamma) + old, Math.log(gamma) + now) };
}

/** SCENT's proximal step: a moving average at the rate sigmoid(logDualStep + old). */
export function scentAverage({ logDualStep, maxAge }: { logDualStep: number; maxAge?: number }): LogAverage {
  return { maxAge, blend: (old, now) => old + softplus(logDualStep + now) - softplus(logDualStep + old) };
}

/** log(u + g - stop(g)), from m = log g and log u. */
export function withTrackedLog(m: Term, logU: ArrayLike<number>): Term {
  return m.map((x, i) => {
    const ratio = Math.exp(x - logU[i]);
    return [logU[i], ratio, ratio - ratio * ratio];
  });
}

/**
 * Like `track`, for m = log g. After an evaluation at the previous weights, u is first shifted by how much m has
 * changed.
 */
export function trackLog(point: Point, name: string, slots: StateSlots, m: Term, average: LogAverage): Term {
  const memory = memoryToUpdate(point, name, m);
  if (memory === undefined) return m;
  const before = memory.before.get(name) ?? m.values;
  const logU = memory.recall(name, slots, average.maxAge).map((old, i) => {
    const now = m.values[i];
    return Number.isNaN(old) ? now : average.blend(old + (now - before[i]), now);
  });
  memory.write(name, slots, logU);
  return withTrackedLog(m, logU);
}

/**
 * Constraints g_k <= 0 become `penalty` times the mean of smoothed hinges of tracked g_k. Yang's book, section
 * 6.7.1.
 */
export const constraintOptions = {
  penalty: positive(20, 'Factor on the mean violation.'),
  smoothing: nonNegative(0.01, 'Width over which the penalty is rounded.'),
  ...trackerOptions,
};
