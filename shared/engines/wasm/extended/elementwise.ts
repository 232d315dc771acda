// Operations on each element of broadcast inputs.
import { type AddProduct, productStep } from '../steps/merge.js';
import type { StepDefinition, StepSite } from '../steps/step.js';
import { type StridedLoop, stridedLoop, type View, viewOf } from './strided.js';

/** The output's view, and then each input's. */
function viewsOf({ node }: StepSite): View[] {
  return [node, ...node.inputs].map((operand) => viewOf(operand, node.shape));
}

export const multiply: StepDefinition = {
  form: 'affine',
  reads: 'factors',
  create(site) {
    const [y, a, b] = viewsOf(site);
    const product = (add: boolean, ...views: [View, View, View]): AddProduct => {
      const loop = stridedLoop(site.arena, 'multiply', site.node.shape, ...views);
      return (to, first, second, rows) => loop(add, to, first, second, rows);
    };
    return productStep(site, {
      setOutput: product(false, y, a, b),
      addOutput: product(true, y, a, b),
      transposes: [product(true, a, y, b), product(true, b, y, a)],
    });
  },
};

export const comparison: StepDefinition<'greater' | 'equal'> = {
  form: 'constant',
  reads: 'nothing',
  create(site) {
    const { arena, node, operation, inputs, y } = site;
    const [yView, aView, bView] = viewsOf(site);
    const compare = stridedLoop(arena, operation.kind, node.shape, yView, aView, bView);
    const nothing = (): void => undefined;
    return {
      forward: ({ rows }) => compare(false, y.value, inputs[0].value, inputs[1].value, rows),
      tangent: nothing,
      gradient: nothing,
      hvp: nothing,
    };
  },
};

/** Each branch is masked by bits and not by a product, so that the other may be infinite. */
export const select: StepDefinition = {
  form: 'linear',
  reads: 'first',
  create(site) {
    const { arena, node, inputs, x: condition, y } = site;
    const [yView, conditionView, ...views] = viewsOf(site);
    const branches = (['where', 'unless'] as const).map((operation, i) => {
      const loop = (to: View, from: View): StridedLoop =>
        stridedLoop(arena, operation, node.shape, to, from, conditionView);
      return { x: inputs[i + 1], push: loop(yView, views[i]), pull: loop(views[i], yView) };
    });
    const differentiable = branches.filter(({ x }) => x.tangent);
    const needingAdjoint = branches.filter(({ x }) => x.hvpNeedsAdjoint);
    const forward = (buffer: 'value' | 'tangent', present: typeof branches, rows: number): void => {
      if (present.length === 0) arena.clear(y[buffer], rows * y.size);
      present.forEach(({ x, push }, i) => {
        push(i > 0, y[buffer], x[buffer], condition.value, rows);
      });
    };
    const backward = (buffer: 'adjoint' | 'adjointTangent', present: typeof branches, rows: number): void => {
      for (const { x, pull } of present) pull(true, x[buffer], y[buffer], condition.value, rows);
    };
    return {
      forward: ({ rows }) => forward('value', branches, rows),
      tangent: (rows) => forward('tangent', differentiable, rows),
      gradient: (rows) => backward('adjoint', differentiable, rows),
      hvp(rows: number): void {
        backward('adjointTangent', differentiable, rows);
        backward('adjoint', needingAdjoint, rows);
      },
    };
  },
};
