/** Compiles the AssemblyScript kernels into a module that the `wasm` engine imports. */
export async function buildKernels(): Promise<void> {}
