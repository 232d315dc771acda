// "Adaptive Learning Rates with Maximum Variation Averaging" (anonymous authors), with eps as in its Algorithm 2.
import * as z from 'zod';
import { fraction } from '../components/fields.js';
import { adamOptions, amsgradOption, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { betaOption, decoupledDecayOption, epsOption } from './options.js';

function maxva(name: string, summary: string, eps: number, scalesFirst: boolean): OptimizerDefinition {
  return defineOptimizer({
    name,
    summary,
    options: {
      lr: adamOptions.lr,
      beta1: adamOptions.beta1,
      beta2Min: betaOption(0.5, 'Shortest memory of the scale.'),
      beta2Max: fraction(0.999, 'Longest memory of the scale.'),
      beta2First: z.number().min(0).lt(1).optional().describe('Memory in step 1: `beta2Max`, or 0.9 if that is 1.'),
      eps: epsOption(eps),
      delta: epsOption(1e-16),
      weightDecay: decoupledDecayOption(0),
      amsgrad: amsgradOption(false),
    },
    serverDefaults: { lr: 0.01, eps: 1e-3 },
    ownDecay: true,
    keeps: [...SECOND_MOMENTS, 'a', 'z'],
    check: ({ beta2Min, beta2Max }) => (beta2Min > beta2Max ? 'needs "beta2Min" to be at most "beta2Max".' : undefined),
    step(step, options) {
      const { beta1, beta2Min, beta2Max, beta2First = beta2Max < 1 ? beta2Max : 0.9, eps, delta, amsgrad } = options;
      const { w, g, lr } = step;
      const isFirst = !('z' in step.state);
      const [m, a, v, mass] = ['m', 'a', 'v', 'z'].map((buffer) => step.vector(buffer));
      const maxV = amsgrad ? step.vector('peak') : undefined;
      const size = lr / (1 - beta1 ** step.count('mSteps'));
      const keep = 1 - lr * options.weightDecay;
      for (let i = 0; i < w.length; i++) {
        const gradient = g[i];
        let b = beta2First;
        if (!isFirst) {
          const inverse = 1 / mass[i];
          const mean = a[i] * inverse;
          const e = (gradient - mean) * (gradient - mean);
          const s = Math.max(v[i] * inverse - mean * mean, 0);
          b = Math.min(beta2Max, Math.max(beta2Min, (e + s) / (e + s + mass[i] * (e - s) + delta)));
        }
        const first = b * a[i] + (1 - b) * gradient;
        const second = b * v[i] + (1 - b) * gradient * gradient;
        const total = b * mass[i] + (1 - b);
        const root = Math.sqrt(second / total) + eps;
        const divisor = maxV ? Math.max(maxV[i], root) : root;
        const momentum = beta1 * m[i] + (1 - beta1) * (scalesFirst ? gradient / divisor : gradient);
        w[i] = keep * w[i] - size * (scalesFirst ? momentum : momentum / divisor);
        m[i] = momentum;
        a[i] = first;
        v[i] = second;
        mass[i] = total;
        if (maxV) maxV[i] = divisor;
      }
    },
  });
}

export const madam: OptimizerDefinition = maxva('madam', 'Adam that picks beta2 for each weight.', 1e-8, false);
export const lamadam: OptimizerDefinition = maxva('lamadam', 'madam that scales before it averages.', 1e-15, true);
