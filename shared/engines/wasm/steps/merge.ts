import { sizeOf } from '../../../math/shapes.js';
import { type Arena, FLOAT } from '../arena.js';
import type { KernelStep, StepDefinition, Tensor } from './step.js';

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
): KernelStep {
  const { kernels } = arena;
  const stride = y.size / blocks;
  let filled = 0;
  const stripes = inputs.map((x) => {
    const stripe = { x, width: x.size / blocks, offset: filled * FLOAT };
    if (concatenate) filled += stripe.width;
    return stripe;
  });
  const merge = (buffer: 'value' | 'tangent', rows: number): void => {
    arena.clear(y[buffer], rows * y.size);
    for (const { x, width, offset } of stripes) {
      if (x[buffer]) kernels.addRows(y[buffer] + offset, stride, x[buffer], width, rows * blocks, width);
    }
  };
  const split = (buffer: 'adjoint' | 'adjointTangent', rows: number): void => {
    for (const { x, width, offset } of stripes) {
      if (x[buffer]) kernels.addRows(x[buffer], width, y[buffer] + offset, stride, rows * blocks, width);
    }
  };
  return {
    forward: ({ rows }) => merge('value', rows),
    tangent: (rows) => merge('tangent', rows),
    gradient: (rows) => split('adjoint', rows),
    hvp(rows: number): void {
      split('adjointTangent', rows);
      if (y.hvpNeedsAdjoint) split('adjoint', rows);
    },
  };
}

/** y = a * b, entry by entry. */
export function multiplyStep(arena: Arena, a: Tensor, b: Tensor, y: Tensor): KernelStep {
  const add = (to: number, first: number, second: number, rows: number): void => {
    if (to && first && second) arena.kernels.addProducts(to, first, second, rows * y.size);
  };
  const forBoth = (apply: (own: Tensor, other: Tensor) => void): void => {
    apply(a, b);
    apply(b, a);
  };
  return {
    forward({ rows }): void {
      arena.clear(y.value, rows * y.size);
      add(y.value, a.value, b.value, rows);
    },
    tangent(rows: number): void {
      arena.clear(y.tangent, rows * y.size);
      forBoth((own, other) => add(y.tangent, own.tangent, other.value, rows));
    },
    gradient: (rows) => forBoth((own, other) => add(own.adjoint, y.adjoint, other.value, rows)),
    hvp: (rows) =>
      forBoth((own, other) => {
        add(own.adjointTangent, y.adjointTangent, other.value, rows);
        add(own.adjointTangent, y.adjoint, other.tangent, rows);
        if (own.hvpNeedsAdjoint) add(own.adjoint, y.adjoint, other.value, rows);
      }),
  };
}

export const add: StepDefinition<'add'> = {
  form: 'linear',
  create: ({ arena, inputs, y }) => mergeStep(arena, inputs, y, 1, false),
};

export const multiply: StepDefinition<'multiply'> = {
  form: 'affine',
  create: ({ arena, inputs: [a, b], y }) => multiplyStep(arena, a, b, y),
};

export const concatenate: StepDefinition<'concatenate'> = {
  form: 'linear',
  create: ({ arena, inputs, y, node, operation }) =>
    mergeStep(arena, inputs, y, sizeOf(node.shape.slice(0, operation.axis)), true),
};
