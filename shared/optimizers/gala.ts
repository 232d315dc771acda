// "Online Learning-guided Learning Rate Adaptation via Gradient Alignment" (anonymous authors), section 5.1.

import { positive } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import { addScaled, dot, norm } from '../math/vectors.js';
import { adamOptions, biasCorrection, SCALES, unbias } from './moments.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { cap, flag } from './options.js';

const options = {
  lr: positive(0.001, 'The first step size.'),
  clipNegative: flag(true, 'Keep the step size from going below 0.'),
  lrMax: cap(null, 'Largest step size. Noisy batches need one.'),
};

const LEARNED: readonly string[] = ['eta', 'top', 'bottom', 'L'];

/** Learns this step's size from how well the last direction held up, and remembers the weights. */
async function learnSize(
  step: OptimizerStep,
  { lr, clipNegative, lrMax }: OptionsOf<typeof options>,
  alignment: (h: Float32Array) => number,
): Promise<number> {
  const { state, w } = step;
  const isFirst = !('prev' in state);
  const prev = step.vector('prev', w);
  if (!isFirst) {
    const h = await step.gradientAt(prev);
    state.top = step.number('top') + alignment(h);
    addScaled(h, -1, step.g);
    addScaled(prev, -1, w);
    const distance = norm(prev);
    if (distance > 0) state.L = norm(h) / distance;
    state.bottom = step.number('bottom') + step.number('L') * step.number('dd');
    if (state.bottom > 0) {
      const eta = Math.min(state.top / state.bottom, lrMax ?? Number.POSITIVE_INFINITY);
      state.eta = clipNegative ? Math.max(eta, 0) : eta;
    }
    prev.set(w);
  }
  return step.factor * step.number('eta', lr);
}

export const sgdGala: OptimizerDefinition = defineOptimizer({
  name: 'sgd-gala',
  summary: 'SGD that learns its step size.',
  options,
  taskDefaults: { lr: 0.05, lrMax: 0.1 },
  needs: ['second-gradient'],
  keeps: LEARNED,
  async step(step, chosen) {
    const { w, g } = step;
    addScaled(w, -(await learnSize(step, chosen, (h) => dot(g, h))), g);
    step.state.dd = dot(g, g);
  },
});

const moments = { ...adamOptions, ...options, biasCorrection: biasCorrection(false) };

function scaledMove(
  step: OptimizerStep,
  size: number,
  { beta1, beta2, eps, biasCorrection }: OptionsOf<typeof moments>,
): void {
  const { w, g } = step;
  const m = step.vector('m');
  const v = step.vector('v');
  const [k1, k2] = unbias(step, beta1, beta2, biasCorrection);
  let dd = 0;
  let dg = 0;
  for (let i = 0; i < w.length; i++) {
    const mean = beta1 * m[i] + (1 - beta1) * g[i];
    const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
    const d = (k1 * mean) / Math.sqrt(k2 * scale + eps);
    dd += d * d;
    dg += d * g[i];
    w[i] -= size * d;
    m[i] = mean;
    v[i] = scale;
  }
  Object.assign(step.state, { dd, dg });
}

export const adamGala: OptimizerDefinition = defineOptimizer({
  name: 'adam-gala',
  summary: 'Adam that learns its step size.',
  options: moments,
  taskDefaults: { lrMax: 0.001 },
  needs: ['second-gradient'],
  keeps: [...LEARNED, ...SCALES],
  step: async (step, chosen) => scaledMove(step, await learnSize(step, chosen, () => step.number('dg')), chosen),
});
