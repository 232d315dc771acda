import type { Kernels } from '../kernels.js';

/** The exports of assembly/extended.ts. Each family of kernels adds its interface to this intersection. */
export type ExtendedKernels = Kernels;
