// "A DNN Optimizer that Improves over AdaBelief by Suppression of the Adaptive Stepsize Range" (anonymous authors).

import * as z from 'zod';
import { positive } from '../components/fields.js';
import { blend, dot } from '../math/vectors.js';
import { adamOptions, biasCorrections, SECOND_MOMENTS } from './adam-family.js';
import { defineOptimizer, type OptimizerDefinition } from './optimizer.js';
import { epsOption } from './options.js';

/**
 * Projects m and g onto each other `times` times. Each result is a multiple of m or of g, so three dot products are
 * enough: returns p and q, where the two results differ by p m - q g or by its negative.
 */
function project(m: Float32Array, g: Float32Array, times: number, xi: number): [number, number] {
  const mm = dot(m, m);
  const mg = dot(m, g);
  const gg = dot(g, g);
  let p = 1;
  let q = 1;
  for (let k = 0; k < times; k++) {
    const shared = p * q * mg;
    [p, q] = [(shared * p) / (p * p * mm + xi), (shared * q) / (q * q * gg + xi)];
  }
  return [p, q];
}

export const aida: OptimizerDefinition = defineOptimizer({
  name: 'aida',
  summary: 'AdaBelief with step sizes that differ less between layers.',
  options: {
    ...adamOptions,
    eps: positive(1e-9, 'Added to the scale at every step, which caps the step size.'),
    projections: z.int().min(0).max(1000).default(2).describe('Mutual projections of momentum and gradient.'),
    xi: epsOption(1e-20),
  },
  needs: ['layers'],
  keeps: SECOND_MOMENTS,
  step(step, { beta1, beta2, eps, projections, xi }) {
    const { w, g, lr } = step;
    const m = step.vector('m');
    const v = step.vector('v');
    const [correction1, correction2] = biasCorrections(step, beta1, beta2);
    blend(m, beta1, 1 - beta1, g);
    let start = 0;
    for (const size of step.context.layers) {
      const end = start + size;
      const [p, q] = project(m.subarray(start, end), g.subarray(start, end), projections, xi);
      for (let i = start; i < end; i++) {
        const residual = p * m[i] - q * g[i];
        const scale = beta2 * v[i] + (1 - beta2) * residual * residual + eps;
        w[i] -= (lr * correction1 * m[i]) / Math.sqrt(correction2 * scale);
        v[i] = scale;
      }
      start = end;
    }
  },
});
