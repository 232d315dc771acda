// "Bidirectional Looking with A Novel Double Exponential Moving Average to Adaptive and Non-adaptive Momentum
// Optimizers", by Chen, Li, Zhang, Du and Zhao. It follows the paper: the authors' code never reads the inner average.

import * as z from 'zod';
import { count, type NumberField, nonNegative, properFraction } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import { addScaled, blend } from '../math/vectors.js';
import { adamOptions } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { betaOption, decoupledDecayOption, epsOption, flagOption, lrOption } from './options.js';

function lambdaOption(fallback: number): NumberField {
  return properFraction(fallback, 'Memory of the inner average.');
}

const shared = {
  lr: lrOption(0.05),
  lambda: lambdaOption(0.9),
  biasScale: nonNegative(1, 'Factor on the fading first gradient.'),
  syncEvery: count(6, 'Steps between pulls toward the slow weights.'),
  syncLimit: z.literal([0.8, 0.5]).default(0.8).describe('Share of the fast move that is kept in the long run.'),
};

/** Replaces g by the double average h, lets `move` use it, and then looks ahead. */
function admeta(step: OptimizerStep, options: OptionsOf<typeof shared>, move: (n: number) => void): void {
  const { lambda, biasScale, syncEvery, syncLimit } = options;
  const { w, g } = step;
  const n = step.count('n');
  const slow = step.vector('slow', w);
  const first = step.vector('first', g);
  const inner = step.vector('inner');
  const kappa = 10 / lambda - 9;
  const mu = 25 - 10 * (lambda + 1 / lambda);
  const bias = biasScale * lambda ** n;
  blend(inner, lambda, 1, g);
  blend(g, kappa, mu, inner);
  addScaled(g, bias, first);
  move(n);
  if (n % syncEvery !== 0) return;
  const share = syncLimit * (1 + 1 / (syncLimit === 0.8 ? 0.1 * Math.sqrt(n) + 3.8 : 0.01 * Math.sqrt(n) + 1));
  blend(slow, 1 - share, share, w);
  w.set(slow);
}

export const admetaS: OptimizerDefinition = defineOptimizer({
  name: 'admeta-s',
  summary: 'SGD on a double moving average, with lookahead. It amplifies a steady gradient about 50 times.',
  options: { ...shared, beta: betaOption(0.2) },
  taskDefaults: { lr: 0.003, syncEvery: 5 },
  serverDefaults: { lr: 0.1 },
  keeps: ['n', 'first'],
  step: (step, options) =>
    admeta(step, options, () => {
      const { w, g: h, lr } = step;
      const { beta } = options;
      const m = step.vector('m');
      blend(m, beta, 1 - beta, h);
      addScaled(w, -lr, m);
    }),
});

/** RAdam's factor on the adaptive step, or 0 while the variance is not yet defined. */
function rectifier(beta2: number, n: number): number {
  const limit = 2 / (1 - beta2) - 1;
  const rho = limit - (2 * n * beta2 ** n) / (1 - beta2 ** n);
  return rho > 4 ? Math.sqrt(((rho - 4) * (rho - 2) * limit) / ((limit - 4) * (limit - 2) * rho)) : 0;
}

export const admetaR: OptimizerDefinition = defineOptimizer({
  name: 'admeta-r',
  summary: 'RAdam on a double moving average, with lookahead.',
  options: {
    ...shared,
    lambda: lambdaOption(0.1),
    beta1: adamOptions.beta1,
    beta2: adamOptions.beta2,
    epsilon: epsOption(1e-8),
    rectify: flagOption(true, 'Warm up as RAdam does.'),
    weightDecay: decoupledDecayOption(0),
  },
  taskDefaults: { lr: 0.01, syncEvery: 5 },
  ownDecay: true,
  keeps: ['n', 'first', 'inner', 'm', 'v'],
  step: (step, options) =>
    admeta(step, options, (n) => {
      const { w, g: h, lr } = step;
      const { beta1, beta2, epsilon } = options;
      const m = step.vector('m');
      const v = step.vector('v');
      const size = lr / (1 - beta1 ** n);
      const correction2 = 1 / (1 - beta2 ** n);
      const keep = 1 - lr * options.weightDecay;
      const adaptive = options.rectify ? rectifier(beta2, n) : 1;
      blend(m, beta1, 1 - beta1, h);
      for (let i = 0; i < w.length; i++) {
        const scale = beta2 * v[i] + (1 - beta2) * h[i] * h[i];
        w[i] = keep * w[i] - size * m[i] * (adaptive > 0 ? adaptive / (Math.sqrt(correction2 * scale) + epsilon) : 1);
        v[i] = scale;
      }
    }),
});
