// The second binary: every kernel of index.ts, and those that only some graphs need. ../extended/kernels.ts types them.

export * from './index';
export { batchNormForward, batchNormGradient, batchNormHvp, batchNormMoments, batchNormTangent } from './batch-norm';
export { recurrentBackward, recurrentForward, recurrentTangent } from './recurrent';
export { smoothPass } from './smooth-functions';
