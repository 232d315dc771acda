// "Stochastic Recursive Momentum for Policy Gradient Methods", by Yuan, Lian, Liu and Zhou.

import * as z from 'zod';
import { count, fraction, type NumberField } from '../components/fields.js';
import { SteelyardError } from '../errors.js';
import { addScaled, blend } from '../math/vectors.js';
import { adamUpdate } from './adam.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { lrOption } from './options.js';
import { drawTrajectories, type PolicyLoss } from './policy.js';

export function alphaOption(fallback: number): NumberField {
  return fraction(fallback, 'Share of the old estimate that is forgotten in a step.');
}

async function estimate(step: OptimizerStep, alpha: number): Promise<Float32Array> {
  const { w, g } = step;
  const isFirst = !('prev' in step.state);
  const current = step.vector('estimate', g);
  const prev = step.vector('prev', w);
  if (isFirst) return current;
  addScaled(current, -1, await step.gradientAt(prev));
  blend(current, 1 - alpha, 1, g);
  prev.set(w);
  return current;
}

export const storm: OptimizerDefinition = defineOptimizer({
  name: 'storm',
  summary: 'Momentum corrected by a second gradient at the previous weights.',
  options: { lr: lrOption(0.1), alpha: alphaOption(0.1) },
  taskDefaults: { lr: 0.05 },
  needs: ['second-gradient'],
  step: async (step, { alpha }) => addScaled(step.w, -step.lr, await estimate(step, alpha)),
});

/** It descends on minus the return, so its estimate is minus the paper's. */
export const stormPg: OptimizerDefinition = defineOptimizer({
  name: 'storm-pg',
  summary: 'storm for policy gradients.',
  options: {
    lr: lrOption(0.01),
    alpha: alphaOption(0.9),
    gamma: fraction(0.99, 'Discount.'),
    initialBatch: count(10, 'Trajectories in the first step.'),
    batch: count(5, 'Trajectories in a later step.'),
    horizon: count(100, 'Longest trajectory.'),
    stepRule: z.enum(['adam', 'plain']).default('adam').describe('How the estimate moves the weights.'),
  },
  needs: ['rollouts', 'second-gradient'],
  draw(loss: Partial<PolicyLoss>, w, { gamma, horizon, batch, initialBatch }, state) {
    if (!loss.rollout) throw new SteelyardError('The optimizer storm-pg needs a loss from policyLoss().');
    const settings = { gamma, horizon, batch: 'prev' in state ? batch : initialBatch };
    return drawTrajectories(loss.rollout.bind(loss), w, settings);
  },
  async step(step, { alpha, stepRule }) {
    const gradient = await estimate(step, alpha);
    if (stepRule === 'plain') addScaled(step.w, -step.lr, gradient);
    else adamUpdate(step, gradient, { beta1: 0.9, beta2: 0.999, eps: 1e-8, amsgrad: false }, 0);
  },
});
