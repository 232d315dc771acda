// The kernels of the wasm engine, in AssemblyScript. ../kernels.ts gives their signatures and contracts.
// Addresses are in bytes; lengths and strides are in floats. Every buffer has slack, so whole vectors may run past its end.

export { addColumnProducts, addColumnSums, addProducts, addRowProducts, addRows, addTripleProducts } from './arrays';
export { allFinite, clear, density, fillRows, transpose } from './arrays';
export { gate, rectify, smooth } from './activations';
export { addDenseProduct, packPanels, multiplyPatches } from './dense-product';
export { addLookups, spreadLookups } from './embedding';
export { addRuns, copyRows, copyRuns } from './images';
export { addDots, addGathered, listArgmax, scatter } from './lists';
export { addNormalizeCurvature, addNormalizeJvp, addSoftmaxCurvature, addSoftmaxJvp } from './normalization';
export { normalize, softmax } from './normalization';
export { addAverages, gatherArgmax, maxPool, spreadAverages, scatterArgmax } from './pooling';
export { scratchEnd } from './scratch';
export { addSparseProduct } from './sparse-product';
