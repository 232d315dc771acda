// The second binary: every kernel of index.ts, and those that only some graphs need. ../extended/kernels.ts types them.

export * from './index';
