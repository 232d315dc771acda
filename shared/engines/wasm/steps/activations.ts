import { type DropoutSite, fillDropoutMask } from '../../../model/dropout.js';
import type { SmoothFunction } from '../../../model/graph/operations.js';
import { SMOOTH_FUNCTIONS } from '../../../model/graph/operations.js';
import type { Arena } from '../arena.js';
import { type AddLinear, jacobianStep, type KernelStep, type Tensor, type Workspace } from './step.js';

/** x and y may be the same tensor unless `leak` is negative, since the slope can then be read off the output. */
export function rectifierStep(arena: Arena, x: Tensor, y: Tensor, leak: number, cap: number): KernelStep {
  const { kernels } = arena;
  const gate: AddLinear = (to, from, rows) => kernels.gate(to, from, x.value, rows * x.size, leak, cap);
  const forward: KernelStep['forward'] = ({ rows }) => kernels.rectify(y.value, x.value, rows * x.size, leak, cap);
  return jacobianStep(arena, x, y, forward, { jvp: gate, vjp: gate });
}

export function smoothStep(
  { arena, capacity }: Workspace,
  x: Tensor,
  y: Tensor,
  activation: SmoothFunction,
): KernelStep {
  const { kernels } = arena;
  const kind = SMOOTH_FUNCTIONS.indexOf(activation);
  const firstDerivatives = arena.allocate(capacity * x.size);
  const secondDerivatives = arena.allocate(capacity * x.size);
  const scale: AddLinear = (to, from, rows) => kernels.addProducts(to, from, firstDerivatives, rows * x.size);
  return jacobianStep(
    arena,
    x,
    y,
    ({ rows }) => kernels.smooth(y.value, firstDerivatives, secondDerivatives, x.value, rows * x.size, kind),
    {
      jvp: scale,
      vjp: scale,
      curvature: (rows) =>
        kernels.addTripleProducts(x.adjointTangent, secondDerivatives, x.tangent, y.adjoint, rows * x.size),
    },
  );
}

export function softmaxStep(arena: Arena, x: Tensor, y: Tensor, width: number): KernelStep {
  const { kernels } = arena;
  const groups = x.size / width;
  const jacobian: AddLinear = (to, from, rows) => kernels.addSoftmaxJvp(to, from, y.value, rows * groups, width);
  return jacobianStep(arena, x, y, ({ rows }) => kernels.softmax(y.value, x.value, rows * groups, width), {
    jvp: jacobian,
    vjp: jacobian,
    curvature: (rows) =>
      kernels.addSoftmaxCurvature(x.adjointTangent, y.adjoint, y.value, y.tangent, rows * groups, width),
  });
}

export function dropoutStep({ arena, capacity }: Workspace, x: Tensor, y: Tensor, site: DropoutSite): KernelStep {
  const mask = arena.allocate(capacity * x.size);
  const scale: AddLinear = (to, from, rows) => arena.kernels.addProducts(to, from, mask, rows * x.size);
  const forward: KernelStep['forward'] = ({ rows, firstRow, seed }) => {
    const factors = arena.view(mask, rows * x.size);
    if (seed === undefined) factors.fill(1);
    else fillDropoutMask(factors, seed, site, firstRow * x.size);
    arena.clear(y.value, rows * y.size);
    scale(y.value, x.value, rows);
  };
  return jacobianStep(arena, x, y, forward, { jvp: scale, vjp: scale });
}
