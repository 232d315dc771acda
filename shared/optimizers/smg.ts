// Shuffling momentum gradient methods, by Tran, Nguyen and Tran-Dinh.
import { addScaled, blend } from '../math/vectors.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { betaOption, lrOption } from './options.js';

const options = { lr: lrOption(0.1), beta: betaOption(0.5) };

export const smg: OptimizerDefinition = defineOptimizer({
  name: 'smg',
  summary: "Mixes each gradient with the last epoch's mean.",
  options,
  serverDefaults: { lr: 1 },
  needs: ['epochLength'],
  keeps: ['anchor'],
  step(step, { beta }) {
    const { w, g, lr } = step;
    const anchor = step.vector('anchor');
    const mean = step.vector('mean');
    const share = 1 / step.context.epochLength;
    addScaled(mean, share, g);
    blend(g, 1 - beta, beta, anchor);
    addScaled(w, -lr, g);
    if (step.count('t') % step.context.epochLength !== 0) return;
    anchor.set(mean);
    mean.fill(0);
  },
});

export const ssmg: OptimizerDefinition = defineOptimizer({
  name: 'ssmg',
  summary: 'Momentum over one fixed order of batches.',
  options,
  serverDefaults: { lr: 1 },
  needs: ['fixed-order'],
  keeps: ['m'],
  step(step, { beta }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    blend(m, beta, 1 - beta, g);
    addScaled(w, -lr, m);
  },
});
