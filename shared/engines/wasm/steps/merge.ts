import { sizeOf } from '../../../math/shapes.js';
import { FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';
import type { KernelStep, StepDefinition, StepSite } from './step.js';

/**
 * Sums tensors, or with `concatenate` lays them side by side within each of a row's `blocks` blocks.
 * Either way each input has a stripe of the output.
 */
function mergeStep({ arena, inputs, y }: StepSite, blocks: number, concatenate: boolean): KernelStep {
  const { kernels } = arena;
  const stride = y.size / blocks;
  let filled = 0;
  const stripes = inputs.map((x) => {
    const stripe = { x, width: x.size / blocks, offset: filled * FLOAT };
    if (concatenate) filled += stripe.width;
    return stripe;
  });
  const merge = (buffer: 'value' | 'tangent', rows: number): void => {
    const present = stripes.filter(({ x }) => x[buffer]);
    if (concatenate && present.length < stripes.length) arena.clear(y[buffer], rows * y.size);
    present.forEach(({ x, width, offset }, i) => {
      const move = concatenate || i === 0 ? kernels.copyRows : kernels.addRows;
      move(y[buffer] + offset, stride, x[buffer], width, rows * blocks, width);
    });
  };
  const split = (buffer: 'adjoint' | 'adjointTangent', rows: number, parts = stripes): void => {
    for (const { x, width, offset } of parts) {
      if (!x[buffer] || x[buffer] === y[buffer]) continue;
      kernels.addRows(x[buffer], width, y[buffer] + offset, stride, rows * blocks, width);
    }
  };
  const needingAdjoint = stripes.filter(({ x }) => x.hvpNeedsAdjoint);
  return {
    forward: ({ rows }) => merge('value', rows),
    tangent: (rows) => merge('tangent', rows),
    gradient: (rows) => split('adjoint', rows),
    hvp(rows: number): void {
      split('adjointTangent', rows);
      split('adjoint', rows, needingAdjoint);
    },
  };
}

/** Adds a product of `first` and `second` to `to`. */
export type AddProduct = (to: Address, first: Address, second: Address, rows: number) => void;

/** A map that is linear in each of two tensors. The transposes take y's adjoint first, and then the other factor. */
export interface Product {
  readonly addOutput: AddProduct;
  /** Overwrites y, where that is quicker than to clear it and add. */
  readonly setOutput?: AddProduct;
  readonly transposes: readonly [AddProduct, AddProduct];
}

/** y = a * b. Unlike the weight of a bilinear step, either factor may be batched. */
export function productStep({ arena, inputs: [a, b], y }: StepSite, map: Product): KernelStep {
  const { addOutput, transposes } = map;
  const clearAndAdd: AddProduct = (to, first, second, rows) => {
    arena.clear(to, rows * y.size);
    addOutput(to, first, second, rows);
  };
  const { setOutput = clearAndAdd } = map;
  const factors = [
    { own: a, other: b, add: transposes[0] },
    { own: b, other: a, add: transposes[1] },
  ].filter(({ own }) => own.tangent);
  return {
    forward: ({ rows }) => setOutput(y.value, a.value, b.value, rows),
    tangent(rows: number): void {
      if (a.tangent) setOutput(y.tangent, a.tangent, b.value, rows);
      if (b.tangent) (a.tangent ? addOutput : setOutput)(y.tangent, a.value, b.tangent, rows);
    },
    gradient(rows: number): void {
      for (const { own, other, add } of factors) add(own.adjoint, y.adjoint, other.value, rows);
    },
    hvp(rows: number): void {
      for (const { own, other, add } of factors) {
        add(own.adjointTangent, y.adjointTangent, other.value, rows);
        if (other.tangent) add(own.adjointTangent, y.adjoint, other.tangent, rows);
        if (own.hvpNeedsAdjoint) add(own.adjoint, y.adjoint, other.value, rows);
      }
    },
  };
}

export const add: StepDefinition = { form: 'linear', reads: 'nothing', create: (site) => mergeStep(site, 1, false) };

export const multiply: StepDefinition = {
  form: 'affine',
  reads: 'factors',
  create(site) {
    const addOutput: AddProduct = (to, a, b, rows) => site.arena.kernels.addProducts(to, a, b, rows * site.y.size);
    return productStep(site, { addOutput, transposes: [addOutput, addOutput] });
  },
};

export const concatenate: StepDefinition<'concatenate'> = {
  form: 'linear',
  reads: 'nothing',
  create: (site) => mergeStep(site, sizeOf(site.node.shape.slice(0, site.operation.axis)), true),
};
