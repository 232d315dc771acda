import type { Arena } from '../arena.js';
import type { Address } from '../kernels.js';
import { type KernelStep, type Parameter, parameterOf, type StepSite, type Tensor } from './step.js';

type WithTangent = readonly [value: Address, tangent: Address];
/** Adds the tangent of a product to `tangent`, and the product itself to `value` unless that is 0. */
type AddPair = (tangent: Address, value: Address, x: WithTangent, w: WithTangent, rows: number) => void;

/** A map y = x * w that is linear in each argument, with its two transposes. All three add to their first buffer. */
export interface Bilinear {
  addOutput(y: Address, x: Address, w: Address, rows: number): void;
  /** Like addOutput, but it may leave out the elements whose tangent nothing reads. */
  addTangent?(y: Address, x: Address, w: Address, rows: number): void;
  addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void;
  addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void;
  /** For a map that saves work by taking the terms of an HVP together. */
  addOutputPair?: AddPair;
  addInputGradientPair?: AddPair;
}

/**
 * y = x * w + bias. The product rule gives every pass (Pearlmutter, "Fast exact multiplication by the Hessian"),
 * and terms that are known to be zero or that nothing reads are left out.
 */
export function bilinearStep(
  arena: Arena,
  x: Tensor,
  y: Tensor,
  map: Bilinear,
  w: Parameter,
  bias?: Parameter,
): KernelStep {
  const { kernels } = arena;
  const addTangent = (map.addTangent ?? map.addOutput).bind(map);
  const startFrom = (to: Address, row: Address | undefined, rows: number): void => {
    if (bias && row) kernels.fillRows(to, row, (rows * y.size) / bias.size, bias.size);
    else arena.clear(to, rows * y.size);
  };
  const vjp = (dx: Address, dy: Address, rows: number): void => {
    if (bias?.result) kernels.addColumnSums(bias.result, dy, (rows * y.size) / bias.size, bias.size);
    if (w.result) map.addWeightGradient(w.result, x.value, dy, rows);
    if (dx) map.addInputGradient(dx, dy, w.value, rows);
  };
  return {
    forward({ rows }): void {
      startFrom(y.value, bias?.value, rows);
      map.addOutput(y.value, x.value, w.value, rows);
    },
    tangent(rows: number): void {
      startFrom(y.tangent, bias?.tangent, rows);
      if (x.tangent && w.tangent && map.addOutputPair) {
        map.addOutputPair(y.tangent, 0, [x.value, x.tangent], [w.value, w.tangent], rows);
        return;
      }
      if (w.tangent) addTangent(y.tangent, x.value, w.tangent, rows);
      if (x.tangent) addTangent(y.tangent, x.tangent, w.value, rows);
    },
    gradient(rows: number): void {
      vjp(x.adjoint, y.adjoint, rows);
    },
    hvp(rows: number): void {
      if (x.tangent && w.tangent && map.addInputGradientPair) {
        vjp(0, y.adjointTangent, rows);
        map.addWeightGradient(w.result, x.tangent, y.adjoint, rows);
        const dx = x.hvpNeedsAdjoint ? x.adjoint : 0;
        map.addInputGradientPair(x.adjointTangent, dx, [y.adjoint, y.adjointTangent], [w.value, w.tangent], rows);
        return;
      }
      vjp(x.adjointTangent, y.adjointTangent, rows);
      if (x.tangent && w.tangent) {
        map.addWeightGradient(w.result, x.tangent, y.adjoint, rows);
        map.addInputGradient(x.adjointTangent, y.adjoint, w.tangent, rows);
      }
      if (x.hvpNeedsAdjoint) map.addInputGradient(x.adjoint, y.adjoint, w.value, rows);
    },
  };
}

/** The step of a node whose inputs are x, a weight and perhaps a bias. */
export function affineStep({ arena, x, y, inputs }: StepSite, map: Bilinear): KernelStep {
  const [w, bias] = inputs.slice(1).map(parameterOf);
  return bilinearStep(arena, x, y, map, w, bias);
}
