// "A Control Theoretic Framework for Adaptive Gradient Optimizers in Machine Learning", by Chakrabarti and Chopra.

import * as z from 'zod';
import { fraction, nonNegative, positive, properFraction } from '../components/fields.js';
import type { OptionsOf } from '../components/registry.js';
import {
  ADAM_SERVER_DEFAULTS,
  adamOptions,
  biasCorrections,
  initialAccumulatorOption,
  SECOND_MOMENTS,
} from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';

const family = {
  lr: adamOptions.lr,
  lambda1: fraction(0.1, 'Rate at which m fades.'),
  lambda2: fraction(0.1, 'Rate from g to m.'),
  lambda3: fraction(0.001, 'Rate from v to z.'),
  lambda4: fraction(0.003, 'Rate from z to v.'),
  lambda5: fraction(0.004, 'Rate at which v fades.'),
  lambda6: fraction(0.001, 'Rate from the signal to v.'),
  lambda7: nonNegative(1, 'Factor on m in the step.'),
  lambda8: nonNegative(0, 'Factor on g in the step.'),
  power: properFraction(0.5, 'Power of v in the divisor.'),
  signal: z.enum(['square', 'belief']).default('square').describe('The square of g, or of g - m.'),
  initialAccumulator: initialAccumulatorOption(0),
  eps: adamOptions.eps,
};

const KEEPS: readonly string[] = [...SECOND_MOMENTS, 'z'];

/** The paper gives differential equations. This discrete form is ours, built as its AdamSSM is. */
function advance(
  step: OptimizerStep,
  options: OptionsOf<typeof family>,
  [correction1, correction2]: [number, number],
): void {
  const { lambda1, lambda2, lambda3, lambda4, lambda5, lambda6, lambda7, lambda8, power, eps } = options;
  const { w, g, lr } = step;
  const m = step.vector('m');
  const v = step.vector('v', options.initialAccumulator);
  const slow = step.vector('z');
  const belief = options.signal === 'belief' ? 1 : 0;
  for (let i = 0; i < w.length; i++) {
    const mean = (1 - lambda1) * m[i] + lambda2 * g[i];
    const signal = g[i] - belief * mean;
    const filtered = (1 - lambda3) * slow[i] + lambda3 * v[i];
    const scale = lambda4 * slow[i] + (1 - lambda5) * v[i] + lambda6 * signal * signal;
    const divisor = power === 0.5 ? Math.sqrt(correction2 * scale) : (correction2 * scale) ** power;
    w[i] -= (lr * correction1 * (lambda7 * mean + lambda8 * g[i])) / (divisor + eps);
    m[i] = mean;
    v[i] = scale;
    slow[i] = filtered;
  }
}

export const stateSpace: OptimizerDefinition = defineOptimizer({
  name: 'state-space',
  summary: 'The family that holds AdaGrad, Adam, AdaBelief and, by default, adam-ssm.',
  options: family,
  serverDefaults: { lr: 0.01, eps: 1e-3 },
  keeps: KEEPS,
  check({ lambda2, lambda4, lambda5, lambda6, lambda7 }) {
    if (lambda4 > lambda5) return 'needs "lambda4" to be at most "lambda5".';
    if (lambda7 > 0 && lambda2 * lambda6 === 0) return 'needs "lambda2" and "lambda6" above 0 unless "lambda7" is 0.';
  },
  step: (step, options) =>
    advance(step, options, biasCorrections(step, 1 - options.lambda2, 1 - options.lambda6, options.lambda7 > 0)),
});

export const adamSsm: OptimizerDefinition = defineOptimizer({
  name: 'adam-ssm',
  summary: 'Adam with a second filter on its scale.',
  options: {
    ...adamOptions,
    beta3: fraction(0.003, 'Pull of the second filter.'),
    samplingTime: positive(1, "1 gives Adam's bias corrections, 0.15 those printed in the paper."),
  },
  serverDefaults: ADAM_SERVER_DEFAULTS,
  keeps: KEEPS,
  check({ beta1, beta2, beta3, samplingTime }) {
    if (beta3 > beta2) return 'needs "beta3" to be at most "beta2".';
    if (samplingTime + Math.min(beta1, beta2) < 1) return 'needs "samplingTime" of at least 1 - beta1 and 1 - beta2.';
  },
  step(step, { lr, beta1, beta2, beta3, eps, samplingTime }) {
    const [fast, slow] = [1 - beta1, 1 - beta2];
    const rates = { lambda1: fast, lambda2: fast, lambda3: slow, lambda4: beta3, lambda5: slow + beta3, lambda6: slow };
    advance(
      step,
      { ...rates, lambda7: 1, lambda8: 0, power: 0.5, signal: 'square', initialAccumulator: 0, lr, eps },
      biasCorrections(step, 1 - fast / samplingTime, 1 - slow / samplingTime),
    );
  },
});
