// What only some graphs need. It comes by dynamic import, which keeps it out of the page of a plain task.
import { instantiateKernels, kernelCompiler } from '../kernels.js';
import type { ExtendedKernels } from './kernels.js';

const compile = kernelCompiler(() => import('../extended.generated.js'));

export async function instantiateExtendedKernels(): Promise<ExtendedKernels> {
  return (await instantiateKernels(compile)) as ExtendedKernels;
}
