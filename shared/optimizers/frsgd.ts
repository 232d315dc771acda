// "Stochastic Gradient Descent with Nonlinear Conjugate Gradient-Style Adaptive Momentum", by Wang and Ye.
import { addScaled, blend, dot } from '../math/vectors.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { limitOption, lrOption } from './options.js';

/** The cap is ours: without it one small gradient dominates every later step. */
export const frsgd: OptimizerDefinition = defineOptimizer({
  name: 'frsgd',
  summary: 'Momentum set by the ratio of successive squared gradient norms.',
  options: {
    lr: lrOption(0.5),
    maxBeta: limitOption(1, "Largest momentum. null is the paper's rule, which can diverge."),
  },
  taskDefaults: { lr: 0.02 },
  step(step, { maxBeta }) {
    const { w, g, lr } = step;
    const p = step.vector('p');
    const last = step.number('last');
    const square = dot(g, g);
    const beta = last > 0 ? Math.min(square / last, maxBeta ?? Number.POSITIVE_INFINITY) : 0;
    step.state.last = square;
    blend(p, beta, 1, g);
    addScaled(w, -lr, p);
  },
});
