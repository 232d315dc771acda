import type { Address } from '../kernels.js';

type Pair = [ofX: Address, ofY: Address];

export interface SmoothKernels {
  /**
   * Of y = f(x), sets y and its tangent, and adds to x's adjoint and adjoint tangent, each unless its address is 0.
   * An adjoint that shares the output's is overwritten.
   */
  smoothPass(kind: number, count: number, ...valuesTangentsAndAdjoints: [...Pair, ...Pair, ...Pair, ...Pair]): void;
}

type Block = [table: Address, rows: number, width: number];
/** The kind is 0 for none, 1 for a rectifier and 2 for hardSwish. */
export type Activation = [kind: number, leak: number, cap: number];
type Pass = [...Block, ...Activation];

/** Where an input's tangent or adjoint is 0, it is left out. An adjoint that shares the output's is overwritten. */
export interface BatchNormKernels {
  /** Sums c and c^2, or rx and rx c if rx is given. */
  batchNormMoments(...args: [...Block, x: Address, rx: Address]): void;
  batchNormForward(...args: [...Pass, x: Address, y: Address]): void;
  batchNormTangent(...args: [...Pass, x: Address, rx: Address, ry: Address]): void;
  /** With `sums`, it sums dz and dz c. */
  batchNormGradient(...args: [...Pass, sums: boolean, x: Address, dy: Address, dx: Address]): void;
  /** With `sums`, it also sums their tangents, as if the mean had none. */
  batchNormHvp(
    ...args: [...Pass, sums: boolean, x: Address, rx: Address, dy: Address, rdy: Address, dx: Address, rdx: Address]
  ): void;
}

export type TimeStep = [lstm: boolean, rows: number, steps: number, units: number, width: number, records: Address];
type Adjoints = [dy: Address, dx: Address, rdy: Address, rdx: Address];
type Products = [product: Address, cross: Address];

/** Tensors are given by the address of this time step in their first row, or 0 if they are absent. */
export interface RecurrentKernels {
  recurrentForward(...args: [...TimeStep, x: Address, y: Address, product: Address, bias: Address]): void;
  recurrentTangent(...args: [...TimeStep, twin: number, rx: Address, ry: Address, ...Products, rBias: Address]): void;
  recurrentBackward(
    ...args: [...TimeStep, twin: number, ...Adjoints, carried: Address, plainProduct: Address, ...Products]
  ): void;
}

export type LayerKernels = SmoothKernels & BatchNormKernels & RecurrentKernels;
