import { SMOOTH_FUNCTIONS } from '../../../model/graph/operations.js';
import type { Address } from '../kernels.js';
import type { StepDefinition } from '../steps/step.js';

/** The smooth functions from GELU on. They keep no derivatives between the passes. */
export const smooth: StepDefinition<'smooth'> = {
  form: 'nonlinear',
  reads: 'inputs',
  overwritesAdjoints: true,
  create({ arena: { extended }, operation, x, y }) {
    const kind = SMOOTH_FUNCTIONS.indexOf(operation.activation);
    const backward = (rows: number, dx: Address, rdx: Address): void =>
      extended.smoothPass(kind, rows * x.size, x.value, 0, x.tangent, 0, dx, y.adjoint, rdx, y.adjointTangent);
    return {
      forward: ({ rows }) => extended.smoothPass(kind, rows * x.size, x.value, y.value, 0, 0, 0, 0, 0, 0),
      tangent: (rows) => extended.smoothPass(kind, rows * x.size, x.value, 0, x.tangent, y.tangent, 0, 0, 0, 0),
      gradient: (rows) => backward(rows, x.adjoint, 0),
      hvp: (rows) => backward(rows, x.hvpNeedsAdjoint ? x.adjoint : 0, x.adjointTangent),
    };
  },
};
