import { jacobianStep, type KernelStep, type StepDefinition } from '../steps/step.js';

export const logSoftmax: StepDefinition = {
  form: 'nonlinear',
  reads: 'output',
  create({ arena, capacity, node, x, y }) {
    const kernels = arena.extended;
    const [width] = node.shape.slice(-1);
    const groups = x.size / width;
    const shares = arena.allocate(capacity * x.size);
    const forward: KernelStep['forward'] = ({ rows }) => {
      kernels.softmax(shares, x.value, rows * groups, width);
      kernels.logOfSoftmax(y.value, shares, x.value, rows * groups, width);
    };
    return jacobianStep(arena, x, y, forward, {
      jvp: (to, from, rows) => kernels.addLogSoftmaxJvp(to, from, shares, rows * groups, width),
      vjp: (to, from, rows) => kernels.addLogSoftmaxVjp(to, from, shares, 0, rows * groups, width),
      curvature: (rows) =>
        kernels.addLogSoftmaxVjp(x.adjointTangent, y.adjoint, shares, y.tangent, rows * groups, width),
    });
  },
};
