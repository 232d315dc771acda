// "Correcting Momentum with Second-order Information", by Tran and Cutkosky.

import { positive } from '../components/fields.js';
import { addScaled, blend, dot, norm } from '../math/vectors.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { betaOption, limitOption, lrOption } from './options.js';
import { clipNorm } from './runner.js';
import { dampening } from './sgd.js';
import { alphaOption } from './storm.js';

const limit = limitOption(null, 'Largest norm of the momentum.');

/** Carries the momentum to the current weights with one Hessian-vector product, then mixes in the gradient. */
async function estimate(step: OptimizerStep, keep: number, take: number): Promise<Float32Array> {
  const { w, g } = step;
  const isFirst = !('m' in step.state);
  const m = step.vector('m', g);
  const prev = step.vector('prev', w);
  if (isFirst) return m;
  // Minus the last move, so the product is subtracted.
  addScaled(prev, -1, w);
  addScaled(m, -1, await step.hvp(prev));
  blend(m, keep, take, g);
  prev.set(w);
  return m;
}

export const sgdhess: OptimizerDefinition = defineOptimizer({
  name: 'sgdhess',
  summary: 'Momentum corrected by a Hessian-vector product.',
  options: { lr: lrOption(0.1), momentum: betaOption(0.9), dampening, clipNorm: limit },
  taskDefaults: { lr: 0.02 },
  needs: ['hvp'],
  async step(step, options) {
    const m = await estimate(step, options.momentum, 1 - options.dampening);
    clipNorm(m, options.clipNorm);
    addScaled(step.w, -step.lr, m);
  },
});

export const sgdhessNormalized: OptimizerDefinition = defineOptimizer({
  name: 'sgdhess-normalized',
  summary: 'sgdhess with steps of a fixed length.',
  options: { lr: lrOption(0.05), alpha: alphaOption(0.1) },
  needs: ['hvp'],
  async step(step, { alpha }) {
    const m = await estimate(step, 1 - alpha, alpha);
    const length = norm(m);
    if (length !== 0) addScaled(step.w, -step.lr / length, m);
  },
});

/** Not the paper's: its Theorem 1 with summed squared gradient norms, two steps late, in place of the step count. */
export const sgdhessAdaptive: OptimizerDefinition = defineOptimizer({
  name: 'sgdhess-adaptive',
  summary: 'sgdhess with a step size that falls as gradients add up.',
  options: {
    lr: lrOption(0.3),
    offset: positive(1, 'Added to the sum of squared norms.'),
    alphaScale: positive(20, 'Times the last two step sizes, the share of the new gradient.'),
    clipNorm: limit,
  },
  taskDefaults: { lr: 0.2 },
  needs: ['hvp'],
  keeps: ['total', 'pending', 'lastRate'],
  async step(step, options) {
    const total = step.number('total');
    const size = step.lr / Math.cbrt(options.offset + total);
    const take = Math.min(1, options.alphaScale * step.number('lastRate') * size);
    const m = await estimate(step, 1 - take, take);
    clipNorm(m, options.clipNorm);
    addScaled(step.w, -size, m);
    Object.assign(step.state, { total: total + step.number('pending'), pending: dot(step.g, step.g), lastRate: size });
  },
});
