// The linear operations that only move, repeat and sum elements. The transpose of each is the same loop the other way.
import type { Shape } from '../../../math/shapes.js';
import type { FusedOperation } from '../fusion.js';
import type { KernelStep, StepDefinition, StepSite } from '../steps/step.js';
import { stridedLoop, type View, viewOf } from './strided.js';

/** Takes one input's elements of some shape to the output's. */
interface Move {
  readonly shape: Shape;
  readonly from: View;
  readonly to: View;
}

/**
 * How the moves fill the output: `each` covers all of it, `together` they cover it once, and `summing` ones may reach an
 * element any number of times.
 */
type Coverage = 'each' | 'together' | 'summing';

function movesStep({ arena, inputs, y }: StepSite, coverage: Coverage, moves: readonly Move[]): KernelStep {
  const parts = moves.map(({ shape, from, to }, i) => ({
    x: inputs[i],
    push: stridedLoop(arena, 'copy', shape, to, from),
    pull: stridedLoop(arena, 'copy', shape, from, to),
  }));
  const differentiable = parts.filter(({ x }) => x.tangent);
  const needingAdjoint = parts.filter(({ x }) => x.hvpNeedsAdjoint);
  const forward = (buffer: 'value' | 'tangent', present: typeof parts, rows: number): void => {
    const clears = coverage === 'summing' || (coverage === 'together' && present.length < parts.length);
    if (clears) arena.clear(y[buffer], rows * y.size);
    present.forEach(({ x, push }, i) => {
      push(clears || (coverage === 'each' && i > 0), y[buffer], x[buffer], 0, rows);
    });
  };
  const backward = (buffer: 'adjoint' | 'adjointTangent', present: typeof parts, rows: number): void => {
    for (const { x, pull } of present) if (x[buffer] !== y[buffer]) pull(true, x[buffer], y[buffer], 0, rows);
  };
  return {
    forward: ({ rows }) => forward('value', parts, rows),
    tangent: (rows) => forward('tangent', differentiable, rows),
    gradient: (rows) => backward('adjoint', differentiable, rows),
    hvp(rows: number): void {
      backward('adjointTangent', differentiable, rows);
      backward('adjoint', needingAdjoint, rows);
    },
  };
}

function moving<Kind extends FusedOperation['kind']>(
  coverage: Coverage,
  movesOf: (site: StepSite<Kind>) => readonly Move[],
): StepDefinition<Kind> {
  return { form: 'linear', reads: 'nothing', create: (site) => movesStep(site, coverage, movesOf(site)) };
}

/** With one input, this is a broadcast. */
export const add: StepDefinition = moving('each', ({ node }) =>
  node.inputs.map((input) => ({ shape: node.shape, from: viewOf(input, node.shape), to: viewOf(node) })),
);

export const transpose: StepDefinition<'transpose'> = moving('each', ({ node, operation: { order } }) => {
  const x = viewOf(node.inputs[0]);
  return [{ shape: node.shape, from: { ...x, strides: order.map((axis) => x.strides[axis]) }, to: viewOf(node) }];
});

export const slice: StepDefinition<'slice'> = moving('each', ({ node, operation: { axis, start, step } }) => {
  const x = viewOf(node.inputs[0]);
  const from = { ...x, offset: start * x.strides[axis], strides: x.strides.with(axis, step * x.strides[axis]) };
  return [{ shape: node.shape, from, to: viewOf(node) }];
});

export const pad: StepDefinition<'pad'> = moving('summing', ({ node, operation: { before } }) => {
  const [x] = node.inputs;
  const y = viewOf(node);
  const offset = y.strides.reduce((total, stride, axis) => total + before[axis] * stride, 0);
  return [{ shape: x.shape, from: viewOf(x), to: { ...y, offset } }];
});

export const sum: StepDefinition = moving('summing', ({ node }) =>
  node.inputs.map((x) => ({ shape: x.shape, from: viewOf(x), to: viewOf(node, x.shape) })),
);

export const concatenate: StepDefinition<'concatenate'> = moving('together', ({ node, operation: { axis } }) => {
  const y = viewOf(node);
  let filled = 0;
  return node.inputs.map((x) => {
    const offset = filled * y.strides[axis];
    filled += x.shape[axis];
    return { shape: x.shape, from: viewOf(x), to: { ...y, offset } };
  });
});
