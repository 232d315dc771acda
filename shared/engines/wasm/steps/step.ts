import type { Arena } from '../arena.js';
import type { FusedNode, FusedOperation } from '../fusion.js';
import type { Address } from '../kernels.js';

/** The buffers of one node, for a chunk of rows. R is Pearlmutter's operator: the derivative along v. */
export interface Tensor {
  /** Floats in a row. */
  readonly size: number;
  readonly value: Address;
  /** R{value}. This and the two adjoints are 0 where the value depends on no trainable weight. */
  readonly tangent: Address;
  /** dL/d(value) */
  readonly adjoint: Address;
  /** R{adjoint} */
  readonly adjointTangent: Address;
  /** Whether anything reads the plain adjoint during a Hessian-vector product. */
  readonly hvpNeedsAdjoint: boolean;
}

export interface Parameter {
  readonly size: number;
  readonly value: Address;
  /** This weight's part of v, or 0 if it is frozen. */
  readonly tangent: Address;
  /** Where its part of the gradient or of the Hessian-vector product is summed, or 0 if it is frozen. */
  readonly result: Address;
}

/** Gets a batch normalization's statistics over `count` values of each channel, valid only during the call. */
export type StatisticsListener = (node: FusedNode, count: number, mean: Float64Array, variance: Float64Array) => void;

export interface Chunk {
  readonly rows: number;
  /** The position in the batch of the chunk's first row. */
  readonly firstRow: number;
  readonly seed: number | undefined;
  /** With it, batch normalization works as in training even without a seed. */
  readonly onStatistics?: StatisticsListener;
}

/** Forward passes overwrite their output. Backward passes add, since a tensor or a weight may have several readers. */
export interface KernelStep {
  forward(chunk: Chunk): void;
  tangent(rows: number): void;
  gradient(rows: number): void;
  hvp(rows: number): void;
}

export interface Workspace {
  readonly arena: Arena;
  /** The most rows in a chunk. */
  readonly capacity: number;
}

/** An unbatched input as a step's parameter. It may be a weight, or be computed from weights. */
export function parameterOf({ size, value, tangent, adjointTangent }: Tensor): Parameter {
  return { size, value, tangent, result: adjointTangent };
}

/**
 * What a step is made from. It may be made again for a larger capacity, so it keeps no state between calls. The
 * tensors' memory is shared with others whose lifetimes do not overlap; what a step allocates itself is its own.
 */
export interface StepSite<Kind extends FusedOperation['kind'] = FusedOperation['kind']> extends Workspace {
  readonly node: FusedNode;
  readonly operation: FusedOperation & { kind: Kind };
  /** One for each of the node's inputs. `parameterOf` reads the unbatched ones. */
  readonly inputs: readonly Tensor[];
  /** The first input. */
  readonly x: Tensor;
  readonly y: Tensor;
  /** Whether a ReLU overwrites y before the tangent pass, so that y's tangent matters only where y is not zero. */
  readonly isGated: boolean;
}

export interface StepDefinition<Kind extends FusedOperation['kind'] = FusedOperation['kind']> {
  /**
   * Decides which derivatives y has. `constant` and `linear` may hold piecewise. `affine` is linear in each of the
   * first two inputs, and adds the third.
   */
  readonly form: 'constant' | 'linear' | 'affine' | 'nonlinear';
  /**
   * The values and tangents that `gradient` and `hvp` read; the memory of the others is reused. `factors` is each of
   * the first two inputs if the other has derivatives. The default is all inputs and the output.
   */
  readonly reads?: 'nothing' | 'first' | 'factors' | 'inputs' | 'output';
  /** Whether x may share y's adjoints, which the backward passes then overwrite. */
  readonly overwritesAdjoints?: boolean;
  /** Whether the rows of a batch with a seed depend on each other, so that it must run as one chunk. */
  needsWholeBatch?(inputs: readonly Tensor[]): boolean;
  create(site: StepSite<Kind>): KernelStep;
}

/** Whether a step's Jacobian changes along v, so that its Hessian-vector product reads y's plain adjoint. */
export function isCurved({ form }: StepDefinition, inputsRequireGrad: readonly boolean[]): boolean {
  if (form === 'affine') return inputsRequireGrad[0] && inputsRequireGrad[1];
  return form === 'nonlinear' && inputsRequireGrad.includes(true);
}

/** The part of a graph that does not depend on the batch. It runs once a call, around the chunks. */
export interface UnbatchedPart {
  /** Those that batched nodes read. In a gradient they sum into `adjoint` or `adjointTangent` alike. */
  readonly tensors: ReadonlyMap<FusedNode, Tensor>;
  /** Whether it has second derivatives. A Hessian-vector product then starts with the adjoints of a gradient. */
  readonly isCurved: boolean;
  forward(seed: number | undefined, withTangents: boolean): void;
  clearResults(secondOrder: boolean): void;
  backward(secondOrder: boolean): void;
}

/** Applies a linear map to `from`, and adds the result to `to`. */
export type AddLinear = (to: Address, from: Address, rows: number) => void;

export interface Jacobian {
  jvp: AddLinear;
  vjp: AddLinear;
  /** Adds R{J}^T dy to the input's adjoint tangent; absent where J is locally constant. */
  curvature?(rows: number): void;
}

/** A step without weights, from its forward pass and its Jacobian J. */
export function jacobianStep(
  arena: Arena,
  x: Tensor,
  y: Tensor,
  forward: KernelStep['forward'],
  jacobian: Jacobian,
): KernelStep {
  return {
    forward,
    tangent(rows: number): void {
      if (y.tangent !== x.tangent) arena.clear(y.tangent, rows * y.size);
      jacobian.jvp(y.tangent, x.tangent, rows);
    },
    gradient(rows: number): void {
      jacobian.vjp(x.adjoint, y.adjoint, rows);
    },
    hvp(rows: number): void {
      jacobian.vjp(x.adjointTangent, y.adjointTangent, rows);
      jacobian.curvature?.(rows);
      if (x.hvpNeedsAdjoint) jacobian.vjp(x.adjoint, y.adjoint, rows);
    },
  };
}
