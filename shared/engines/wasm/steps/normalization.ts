import type { Arena } from '../arena.js';
import type { Bilinear } from './bilinear.js';
import { type AddLinear, jacobianStep, type KernelStep, type Tensor, type Workspace } from './step.js';

/** Brings each group of `width` elements to mean 0 and variance 1 (Ba et al., "Layer normalization"). */
export function normalizeStep(
  { arena, capacity }: Workspace,
  x: Tensor,
  y: Tensor,
  width: number,
  epsilon: number,
): KernelStep {
  const { kernels } = arena;
  const groups = x.size / width;
  const scales = arena.allocate(capacity * groups);
  const jacobian: AddLinear = (to, from, rows) =>
    kernels.addNormalizeJvp(to, from, y.value, scales, rows * groups, width);
  const forward: KernelStep['forward'] = ({ rows }) =>
    kernels.normalize(y.value, scales, x.value, rows * groups, width, epsilon);
  const curvature = (rows: number): void =>
    kernels.addNormalizeCurvature(
      x.adjointTangent,
      y.adjoint,
      y.value,
      y.tangent,
      x.tangent,
      scales,
      rows * groups,
      width,
    );
  return jacobianStep(arena, x, y, forward, { jvp: jacobian, vjp: jacobian, curvature });
}

/** Multiplies each of a row's `groups` groups by the same `width` weights. */
export function elementwiseProduct({ kernels }: Arena, groups: number, width: number): Bilinear {
  return {
    addOutput: (y, x, w, rows) => kernels.addRowProducts(y, x, w, rows * groups, width),
    addWeightGradient: (dw, x, dy, rows) => kernels.addColumnProducts(dw, x, dy, rows * groups, width),
    addInputGradient: (dx, dy, w, rows) => kernels.addRowProducts(dx, dy, w, rows * groups, width),
  };
}
