import type { Kernels } from '../kernels.js';
import type { LayerKernels } from './layer-kernels.js';
import type { PrimitiveKernels } from './primitive-kernels.js';
import type { ProductKernels } from './product-kernels.js';
import type { Threads } from './threads.js';

/** The exports of assembly/extended.ts. Each family of kernels adds its interface to this intersection. */
export type ExtendedKernels = Kernels & LayerKernels & PrimitiveKernels & ProductKernels;

export interface ThreadedKernels extends ExtendedKernels {
  readonly threads: Threads<ExtendedKernels>;
  /** Working space that all Winograd convolutions share. */
  readonly tileBlocks: number;
}
