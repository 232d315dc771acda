import { ADAM_ON_SERVER, adamOptions, amsgrad, SCALES, unbias } from './moments.js';
import { defineOptimizer, type OptimizerDefinition, type OptimizerStep } from './optimizer.js';
import { decoupledDecay } from './options.js';

interface Moments {
  readonly beta1: number;
  readonly beta2: number;
  readonly eps: number;
  readonly amsgrad: boolean;
}

/** One Adam step on `g`, with decoupled weight decay. */
export function adamMove(step: OptimizerStep, g: Float32Array, options: Moments, weightDecay: number): void {
  const { beta1, beta2, eps } = options;
  const { w, lr } = step;
  const m = step.vector('m');
  const v = step.vector('v');
  const peak = options.amsgrad ? step.vector('peak') : undefined;
  const [k1, k2] = unbias(step, beta1, beta2);
  const size = lr * k1;
  const keep = 1 - lr * weightDecay;
  for (let i = 0; i < w.length; i++) {
    const mean = beta1 * m[i] + (1 - beta1) * g[i];
    const scale = beta2 * v[i] + (1 - beta2) * g[i] * g[i];
    const largest = peak ? Math.max(peak[i], scale) : scale;
    w[i] = keep * w[i] - (size * mean) / (Math.sqrt(k2 * largest) + eps);
    m[i] = mean;
    v[i] = scale;
    if (peak) peak[i] = largest;
  }
}

const options = { ...adamOptions, amsgrad: amsgrad(false) };

export const adam: OptimizerDefinition = defineOptimizer({
  name: 'adam',
  summary: 'Adam. On the server it is FedAdam.',
  options,
  serverDefaults: ADAM_ON_SERVER,
  keeps: SCALES,
  step: (step, chosen) => adamMove(step, step.g, chosen, 0),
});

export const adamw: OptimizerDefinition = defineOptimizer({
  name: 'adamw',
  summary: 'Adam with decoupled weight decay.',
  options: { ...options, weightDecay: decoupledDecay(0.01) },
  serverDefaults: ADAM_ON_SERVER,
  ownDecay: true,
  keeps: SCALES,
  step: (step, chosen) => adamMove(step, step.g, chosen, chosen.weightDecay),
});
