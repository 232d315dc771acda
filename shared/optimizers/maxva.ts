// "Adaptive Learning Rates with Maximum Variation Averaging" (anonymous authors), with eps as in its Algorithm 2.
import * as z from 'zod';
import { fraction } from '../components/fields.js';
import { adamOptions, amsgrad, SCALES } from './moments.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { decay, decoupledDecay, guard } from './options.js';

function maxva(name: string, summary: string, eps: number, scalesFirst: boolean): OptimizerDefinition {
  return defineOptimizer({
    name,
    summary,
    options: {
      lr: adamOptions.lr,
      beta1: adamOptions.beta1,
      beta2Min: decay(0.5, 'Shortest memory of the scale.'),
      beta2Max: fraction(0.999, 'Longest memory of the scale.'),
      beta2First: z.number().min(0).lt(1).optional().describe('Memory in step 1: `beta2Max`, or 0.9 if that is 1.'),
      eps: guard(eps),
      delta: guard(1e-16),
      weightDecay: decoupledDecay(0),
      amsgrad: amsgrad(false),
    },
    serverDefaults: { lr: 0.01, eps: 1e-3 },
    ownDecay: true,
    keeps: [...SCALES, 'a', 'z'],
    check: ({ beta2Min, beta2Max }) => (beta2Min > beta2Max ? 'needs "beta2Min" to be at most "beta2Max".' : undefined),
    step(step, options) {
      const { beta1, beta2Min, beta2Max, beta2First = beta2Max < 1 ? beta2Max : 0.9, eps, delta, amsgrad } = options;
      const { w, g, lr } = step;
      const isFirst = !('z' in step.state);
      const [m, a, v, mass] = ['m', 'a', 'v', 'z'].map((buffer) => step.vector(buffer));
      const peak = amsgrad ? step.vector('peak') : undefined;
      const size = lr / (1 - beta1 ** step.count('mSteps'));
      const keep = 1 - lr * options.weightDecay;
      for (let i = 0; i < w.length; i++) {
        const slope = g[i];
        let b = beta2First;
        if (!isFirst) {
          const inverse = 1 / mass[i];
          const mean = a[i] * inverse;
          const e = (slope - mean) * (slope - mean);
          const s = Math.max(v[i] * inverse - mean * mean, 0);
          b = Math.min(beta2Max, Math.max(beta2Min, (e + s) / (e + s + mass[i] * (e - s) + delta)));
        }
        const first = b * a[i] + (1 - b) * slope;
        const second = b * v[i] + (1 - b) * slope * slope;
        const total = b * mass[i] + (1 - b);
        const root = Math.sqrt(second / total) + eps;
        const divisor = peak ? Math.max(peak[i], root) : root;
        const momentum = beta1 * m[i] + (1 - beta1) * (scalesFirst ? slope / divisor : slope);
        w[i] = keep * w[i] - size * (scalesFirst ? momentum : momentum / divisor);
        m[i] = momentum;
        a[i] = first;
        v[i] = second;
        mass[i] = total;
        if (peak) peak[i] = divisor;
      }
    },
  });
}

export const madam: OptimizerDefinition = maxva('madam', 'Adam that picks beta2 for each weight.', 1e-8, false);
export const lamadam: OptimizerDefinition = maxva('lamadam', 'madam that scales before it averages.', 1e-15, true);
