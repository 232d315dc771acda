import type { Kernels } from '../kernels.js';
import type { LayerKernels } from './layer-kernels.js';

/** The exports of assembly/extended.ts. Each family of kernels adds its interface to this intersection. */
export type ExtendedKernels = Kernels & LayerKernels;
