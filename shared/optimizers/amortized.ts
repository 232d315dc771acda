// "Amortized Nesterov's Momentum: Robust and Lightweight Momentum for Deep Learning" (anonymous authors).

import * as z from 'zod';
import { count } from '../components/fields.js';
import { addScaled } from '../math/vectors.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { betaOption, lrOption } from './options.js';

const shared = {
  options: {
    lr: lrOption(0.1),
    momentum: betaOption(0.9),
    period: count(5, 'Steps over which momentum is spread.', 1000),
  },
  taskDefaults: { lr: 0.02 },
  serverDefaults: { lr: 0.5 },
};

/** Appendix A.4: old positions mislead after a sharp fall of the step size. */
function restartIfDropped({ dropped, state }: OptimizerStep): void {
  if (dropped) for (const name of Object.keys(state)) if (name !== 'elapsed') delete state[name];
}

export const am1Sgd: OptimizerDefinition = defineOptimizer({
  ...shared,
  name: 'am1-sgd',
  summary: 'SGD with one push of momentum a period.',
  step(step, { momentum, period }) {
    restartIfDropped(step);
    const { w, g, lr } = step;
    const anchor = step.vector('anchor', w);
    const mean = step.vector('mean');
    addScaled(w, -lr, g);
    addScaled(mean, 1 / period, w);
    if (step.count('t') % period !== 0) return;
    addScaled(anchor, -1, mean);
    addScaled(w, -momentum, anchor);
    anchor.set(mean);
    mean.fill(0);
  },
  averaged: (step) => step.vector('anchor', step.w),
});

/** A linear congruential generator stands in for the paper's uniform index. Its product is exact in a double. */
const advance = (seed: number): number => (1664525 * seed + 1013904223) % 2 ** 32;

function table(step: OptimizerStep, period: number): Float32Array[] {
  return Array.from({ length: period }, (_, row) => step.vector(`row${row}`, step.w));
}

export const am2Sgd: OptimizerDefinition = defineOptimizer({
  ...shared,
  name: 'am2-sgd',
  summary: 'Momentum from a random one of `period` earlier positions.',
  options: { ...shared.options, seed: z.uint32().default(1).describe('Seeds those draws.') },
  step(step, { momentum, period, seed }) {
    restartIfDropped(step);
    const { w, g, lr } = step;
    const rows = table(step, period);
    const draw = step.number('draw', advance(seed));
    step.state.draw = advance(draw);
    const [row, next] = [draw, advance(draw)].map((drawn) => rows[Math.floor((drawn * period) / 2 ** 32)]);
    addScaled(w, -lr, g);
    // g now holds the row's old value, since `next` may be that same row.
    g.set(row);
    row.set(w);
    addScaled(g, -1, next);
    addScaled(w, -momentum, g);
  },
  averaged(step, { period }) {
    const mean = new Float32Array(step.w.length);
    for (const row of table(step, period)) addScaled(mean, 1 / period, row);
    return mean;
  },
});
