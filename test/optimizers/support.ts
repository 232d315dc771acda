import { readFileSync } from 'node:fs';
import type { Loss, Optimizer, PolicyLoss, Trajectory } from 'steelyard';

interface Vectors {
  problem: { layers: number[]; penalty: number; A: number[][][]; y: number[][]; w0: number[] };
  cases: { name: string; options: Record<string, unknown>; weights: number[][] }[];
}

export const VECTORS: Vectors[] = ['momentum', 'adaptive'].map((file) =>
  JSON.parse(readFileSync(new URL(`../vectors/optimizers-${file}.json`, import.meta.url), 'utf8')),
);

export const TOY = VECTORS[0].problem;
export const CONTEXT = { layers: TOY.layers, epochLength: 6, totalSteps: 30 };

/** |A w - y|^2 / 10 + penalty sum log(1 + w^2) on batch t. It ignores `into`, and returns one array again and again. */
export function toyLoss(t: number, { A, y, penalty } = TOY): Loss {
  const rows = A[t % 6];
  const result = new Float32Array(rows[0].length);
  const times = (v: Float32Array) => rows.map((row) => row.reduce((total, a, i) => total + a * v[i], 0));
  const back = (r: number[], i: number) => rows.reduce((total, row, k) => total + row[i] * r[k], 0) / 5;
  return {
    async evaluate(w) {
      const r = times(w).map((value, k) => value - y[t % 6][k]);
      result.set(w.map((x, i) => back(r, i) + (2 * penalty * x) / (1 + x * x)));
      const fit = r.reduce((total, value) => total + value * value, 0) / 10;
      return { value: w.reduce((total, x) => total + penalty * Math.log1p(x * x), fit), gradient: result };
    },
    async hvp(w, v) {
      const r = times(v);
      result.set(w.map((x, i) => back(r, i) + (2 * penalty * (1 - x * x) * v[i]) / (1 + x * x) ** 2));
      return result;
    },
  };
}

export function distance(a: ArrayLike<number>, b: ArrayLike<number>) {
  return Math.max(...Array.from(a, (value, i) => Math.abs(value - b[i])));
}

/** A Gaussian policy with mean w . state and deviation 1, along given states and actions. */
export function linearTrajectory(states: number[][], actions: number[], rewards: number[]): Trajectory {
  const errors = (w: Float32Array) => states.map((state, h) => state.reduce((e, x, i) => e - x * w[i], actions[h]));
  return {
    rewards,
    logProbabilities: (w) => errors(w).map((error) => -(error ** 2) / 2),
    score: (w, factors) => w.map((_, i) => errors(w).reduce((total, e, h) => total + factors[h] * e * states[h][i], 0)),
  };
}

/** The toy's batch, with episodes along its rows for an optimizer that wants those. */
export function anyLoss(t: number): PolicyLoss {
  return { ...toyLoss(t), rollout: () => linearTrajectory(TOY.A[t % 6], TOY.y[t % 6], [1, 0, 2, 1, 1]) };
}

/** The weights after the steps `from` up to `to`. */
export async function descend(
  optimizer: Optimizer,
  w: Float32Array,
  from: number,
  to: number,
  lossAt: (t: number) => Loss = anyLoss,
) {
  for (let t = from; t < to; t++) await optimizer.step(w, lossAt(t));
  return w;
}

export const start = () => Float32Array.from(TOY.w0);
