// "Online Learning-guided Learning Rate Adaptation via Gradient Alignment" (anonymous authors), section 5.1.

import { positive } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import { addScaled, dot, norm } from '../math/vectors.js';
import { adamOptions, biasCorrectionOption, biasCorrections, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { flagOption, limitOption } from './options.js';

const options = {
  lr: positive(0.001, 'The first step size.'),
  clipNegative: flagOption(true, 'Keep the step size from going below 0.'),
  lrMax: limitOption(null, 'Largest step size. Noisy batches need one.'),
};

const LEARNED: readonly string[] = ['eta', 'top', 'bottom', 'L'];

/** Learns this step's size from the alignment of successive gradients, and stores the weights for the next step. */
async function learnStepSize(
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
    addScaled(w, -(await learnStepSize(step, chosen, (h) => dot(g, h))), g);
    step.state.dd = dot(g, g);
  },
});

const adamGalaOptions = { ...adamOptions, ...options, biasCorrection: biasCorrectionOption(false) };

function adamUpdate(
  step: OptimizerStep,
  size: number,
  { beta1, beta2, eps, biasCorrection }: OptionsOf<typeof adamGalaOptions>,
): void {
  const { w, g } = step;
  const m = step.vector('m');
  const v = step.vector('v');
  const [correction1, correction2] = biasCorrections(step, beta1, beta2, biasCorrection);
  let dd = 0;
  let dg = 0;
  for (let i = 0; i < w.length; i++) {
    const mean = beta1 * m[i] + (1 - beta1) * g[i];
    const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
    const d = (correction1 * mean) / Math.sqrt(correction2 * scale + eps);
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
  options: adamGalaOptions,
  taskDefaults: { lrMax: 0.001 },
  needs: ['second-gradient'],
  keeps: [...LEARNED, ...SECOND_MOMENTS],
  step: async (step, chosen) => adamUpdate(step, await learnStepSize(step, chosen, () => step.number('dg')), chosen),
});
