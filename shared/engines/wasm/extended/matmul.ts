import { sizeOf } from '../../../math/shapes.js';
import { FLOAT } from '../arena.js';
import type { FusedNode } from '../fusion.js';
import type { Address } from '../kernels.js';
import { type AddProduct, productStep } from '../steps/merge.js';
import type { StepDefinition } from '../steps/step.js';

export const matmul: StepDefinition = {
  form: 'affine',
  reads: 'factors',
  create(site) {
    const { kernels } = site.arena;
    const y = site.node;
    const [a, b] = y.inputs;
    const [m, k] = a.shape.slice(-2);
    const [n] = b.shape.slice(-1);
    const matrices = sizeOf(y.shape) / (m * n);
    /** Applies `multiply` to each matrix of three tensors that have these nodes' shapes. */
    const forEach = (
      nodes: readonly FusedNode[],
      multiply: (to: Address, p: Address, q: Address) => void,
    ): AddProduct => {
      const bytes = nodes.map(({ shape }) => (sizeOf(shape) / matrices) * FLOAT);
      const offset = (operand: number, i: number): number =>
        (nodes[operand].batched ? i : i % matrices) * bytes[operand];
      return (to, p, q, rows) => {
        for (let i = 0; i < rows * matrices; i++) multiply(to + offset(0, i), p + offset(1, i), q + offset(2, i));
      };
    };
    return productStep(site, {
      addOutput: forEach([y, a, b], (to, left, right) => kernels.addDenseProduct(to, left, k, 1, right, n, 1, m, n, k)),
      transposes: [
        forEach([a, y, b], (to, dy, right) => kernels.addDenseProduct(to, dy, n, 1, right, 1, n, m, k, n)),
        forEach([b, y, a], (to, dy, left) => kernels.addDenseProduct(to, left, 1, k, dy, n, 1, k, n, m)),
      ],
    });
  },
};
