import { type Arena, FLOAT } from '../arena.js';
import type { Step, Tensor } from './step.js';

/**
 * Sums tensors, or with `concatenate` lays them side by side within each of a row's `blocks` blocks.
 * Either way each input is added into a stripe of the output.
 */
export function mergeStep(
  arena: Arena,
  inputs: readonly Tensor[],
  y: Tensor,
  blocks: number,
  concatenate: boolean,
): Step {
  const { kernels } = arena;
  const stride = y.size / blocks;
  let filled = 0;
  const stripes = inputs.map((x) => {
    const stripe = { x, width: x.size / blocks, offset: filled * FLOAT };
    if (concatenate) filled += stripe.width;
    return stripe;
  });
  const push = (buffer: 'value' | 'tangent', rows: number): void => {
    arena.clear(y[buffer], rows * y.size);
    for (const { x, width, offset } of stripes) {
      if (x[buffer]) kernels.addRows(y[buffer] + offset, stride, x[buffer], width, rows * blocks, width);
    }
  };
  const pull = (buffer: 'adjoint' | 'adjointTangent', rows: number): void => {
    for (const { x, width, offset } of stripes) {
      if (x[buffer]) kernels.addRows(x[buffer], width, y[buffer] + offset, stride, rows * blocks, width);
    }
  };
  return {
    forward: ({ rows }) => push('value', rows),
    tangent: (rows) => push('tangent', rows),
    gradient: (rows) => pull('adjoint', rows),
    hvp(rows: number): void {
      pull('adjointTangent', rows);
      if (y.hvpNeedsAdjoint) pull('adjoint', rows);
    },
  };
}
