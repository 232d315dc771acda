// The second binary: every kernel of index.ts, and those that only some graphs need. ../extended/kernels.ts types them.

export * from './index';
export { batchNormForward, batchNormGradient, batchNormHvp, batchNormMoments, batchNormTangent } from './batch-norm';
export { recurrentBackward, recurrentForward, recurrentTangent } from './recurrent';
export { smoothPass } from './smooth-functions';
export { product, setWorkspace } from './blocked-product';
export { addConvolution, addConvolutionInputGradient, addConvolutionWeightGradient } from './convolution';
export { addDepthwise, addDepthwiseWeightGradient, addRepeatedElements, repeatElements } from './depthwise';
export { addWinograd, addWinogradWeightGradient, transformTiles } from './winograd';
export * from './log-softmax';
export * from './strided';
