import { ADAM_SERVER_DEFAULTS, adamOptions, amsgradOption, biasCorrections, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { decoupledDecayOption } from './options.js';

interface AdamSettings {
  readonly beta1: number;
  readonly beta2: number;
  readonly eps: number;
  readonly amsgrad: boolean;
}

/** One Adam step on `g`, with decoupled weight decay. */
export function adamUpdate(step: OptimizerStep, g: Float32Array, options: AdamSettings, weightDecay: number): void {
  const { beta1, beta2, eps } = options;
  const { w, lr } = step;
  const m = step.vector('m');
  const v = step.vector('v');
  const maxV = options.amsgrad ? step.vector('peak') : undefined;
  const [correction1, correction2] = biasCorrections(step, beta1, beta2);
  const size = lr * correction1;
  const keep = 1 - lr * weightDecay;
  for (let i = 0; i < w.length; i++) {
    const mean = beta1 * m[i] + (1 - beta1) * g[i];
    const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
    const largest = maxV ? Math.max(maxV[i], scale) : scale;
    w[i] = keep * w[i] - (size * mean) / (Math.sqrt(correction2 * largest) + eps);
    m[i] = mean;
    v[i] = scale;
    if (maxV) maxV[i] = largest;
  }
}

const options = { ...adamOptions, amsgrad: amsgradOption(false) };

export const adam: OptimizerDefinition = defineOptimizer({
  name: 'adam',
  summary: 'Adam. On the server it is FedAdam.',
  options,
  serverDefaults: ADAM_SERVER_DEFAULTS,
  keeps: SECOND_MOMENTS,
  step: (step, chosen) => adamUpdate(step, step.g, chosen, 0),
});

export const adamw: OptimizerDefinition = defineOptimizer({
  name: 'adamw',
  summary: 'Adam with decoupled weight decay.',
  options: { ...options, weightDecay: decoupledDecayOption(0.01) },
  serverDefaults: ADAM_SERVER_DEFAULTS,
  ownDecay: true,
  keeps: SECOND_MOMENTS,
  step: (step, chosen) => adamUpdate(step, step.g, chosen, chosen.weightDecay),
});
