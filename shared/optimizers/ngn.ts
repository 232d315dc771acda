// "Enhancing Optimizer Stability: Momentum Adaptation of the NGN Step-size" (anonymous authors).

import * as z from 'zod';
import { type NumberField, positive } from '../components/fields.js';
import { addScaled, blend, dot } from '../math/vectors.js';
import { adamOptions, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { decoupledDecayOption } from './options.js';

const maxLrOption = (fallback: number): NumberField => positive(fallback, 'Ceiling on the step size.');

/** 1 / (2 f). The floor on f is ours. */
function halfInverseLoss({ value }: OptimizerStep): number {
  return 0.5 / Math.max(value, 1e-30);
}

/**
 * Stores the velocity instead of the paper's previous weights, whose difference would include the jump between rounds.
 */
function momentumUpdate(step: OptimizerStep, beta1: number, size: number, shrink: number): void {
  const { w, g } = step;
  const u = step.vector('u');
  const take = (1 - beta1) * size;
  blend(u, beta1, -take, g);
  if (shrink !== 0) addScaled(u, -shrink, w);
  addScaled(w, 1, u);
}

export const ngnM: OptimizerDefinition = defineOptimizer({
  name: 'ngn-m',
  summary: 'Momentum with a Polyak-type step size, bounded through the loss.',
  options: { lr: maxLrOption(1), beta1: adamOptions.beta1 },
  taskDefaults: { lr: 0.3 },
  needs: ['value'],
  step(step, { beta1 }) {
    const { g, lr } = step;
    momentumUpdate(step, beta1, lr / (1 + lr * dot(g, g) * halfInverseLoss(step)), 0);
  },
});

export const ngnD: OptimizerDefinition = defineOptimizer({
  name: 'ngn-d',
  summary: 'The NGN step size for each weight alone.',
  options: { lr: maxLrOption(0.1) },
  taskDefaults: { lr: 0.05 },
  needs: ['value'],
  step(step) {
    const { w, g, lr } = step;
    const damping = lr * halfInverseLoss(step);
    for (let i = 0; i < w.length; i++) w[i] -= (lr * g[i]) / (1 + damping * g[i] * g[i]);
  },
});

export const ngnMdV1: OptimizerDefinition = defineOptimizer({
  name: 'ngn-md-v1',
  summary: "ngn-m with Adam's scaling.",
  options: {
    ...adamOptions,
    lr: maxLrOption(0.01),
    weightDecay: decoupledDecayOption(0),
    decayMode: z.enum(['decoupled', 'coupled']).default('decoupled').describe('Whether decay enters the step size.'),
  },
  taskDefaults: { lr: 0.003 },
  needs: ['value'],
  ownDecay: true,
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, eps, weightDecay, decayMode }) {
    const { w, g, lr } = step;
    const v = step.vector('v');
    const correction2 = 1 / (1 - beta2 ** step.count('vSteps'));
    const shrink = lr * weightDecay;
    // "coupled" is Algorithm 4 as printed.
    const coupling = decayMode === 'coupled' ? shrink : 0;
    const share = coupling === 0 ? 1 : Math.max(0, 1 - coupling * dot(g, w) * halfInverseLoss(step));
    let along = 0;
    for (let i = 0; i < w.length; i++) {
      const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
      const scaled = g[i] / (Math.sqrt(correction2 * scale) + eps);
      along += g[i] * scaled;
      g[i] = scaled;
      v[i] = scale;
    }
    const c = lr / (1 + coupling);
    momentumUpdate(step, beta1, (share * c) / (1 + c * along * halfInverseLoss(step)), shrink / (1 + coupling));
  },
});

export const ngnMdV2: OptimizerDefinition = defineOptimizer({
  name: 'ngn-md-v2',
  summary: "ngn-d with momentum and Adam's scaling.",
  options: { ...adamOptions, lr: maxLrOption(0.001) },
  taskDefaults: { lr: 0.003 },
  needs: ['value'],
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, eps }) {
    const { w, g, lr } = step;
    const v = step.vector('v');
    const correction2 = 1 / (1 - beta2 ** step.count('vSteps'));
    const damping = lr * halfInverseLoss(step);
    for (let i = 0; i < w.length; i++) {
      const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
      g[i] /= Math.sqrt(correction2 * scale) + eps + damping * g[i] * g[i];
      v[i] = scale;
    }
    momentumUpdate(step, beta1, lr, 0);
  },
});
