import { fraction, type NumberField } from '../components/fields.js';
import { addScaled, blend } from '../math/vectors.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { betaOption, lrOption } from './options.js';

export const dampening: NumberField = fraction(0, 'Share of each new gradient that is left out.');

export const sgd: OptimizerDefinition = defineOptimizer({
  name: 'sgd',
  summary: 'Stochastic gradient descent.',
  options: { lr: lrOption(0.1) },
  taskDefaults: { lr: 0.05 },
  serverDefaults: { lr: 1 },
  step: ({ w, g, lr }) => addScaled(w, -lr, g),
});

export const momentum: OptimizerDefinition = defineOptimizer({
  name: 'momentum',
  summary: 'SGD with heavy-ball momentum. On the server it is FedAvgM.',
  options: { lr: lrOption(0.1), momentum: betaOption(0.9), dampening },
  taskDefaults: { lr: 0.02 },
  serverDefaults: { lr: 0.5 },
  step(step, { momentum, dampening }) {
    const { w, g, lr } = step;
    const take = 'm' in step.state ? 1 - dampening : 1;
    const m = step.vector('m');
    blend(m, momentum, take, g);
    addScaled(w, -lr, m);
  },
});

export const nesterov: OptimizerDefinition = defineOptimizer({
  name: 'nesterov',
  summary: "SGD with Nesterov's momentum.",
  options: { lr: lrOption(0.1), momentum: betaOption(0.9) },
  taskDefaults: { lr: 0.02 },
  serverDefaults: { lr: 0.5 },
  step(step, { momentum }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    blend(m, momentum, 1, g);
    addScaled(g, momentum, m);
    addScaled(w, -lr, g);
  },
});
