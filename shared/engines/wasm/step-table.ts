// Which step runs which operation. A step is imported only for a graph that needs it, which keeps a page small.
import { sizeOf } from '../../math/shapes.js';
import type { FusedNode, FusedOperation } from './fusion.js';
import { isPlainFunction } from './plain-graph.js';
import { dropoutStep, rectifierStep, smoothStep, softmaxStep } from './steps/activations.js';
import { affineStep } from './steps/bilinear.js';
import { matrixProduct } from './steps/dense.js';
import { gatedProduct } from './steps/gated-product.js';
import { parameterOf, type StepDefinition } from './steps/step.js';

type Kind = Exclude<FusedOperation['kind'], 'input' | 'weight' | 'constant' | 'reshape'>;
type Loader<K extends Kind> = (operation: FusedOperation & { kind: K }, node: FusedNode) => Promise<StepDefinition<K>>;

const widthOf = ({ shape }: FusedNode): number => shape[shape.length - 1];
const isBatched = ({ batched }: FusedNode): boolean => batched;
/** Whether nothing is broadcast, over an axis or over the batch. */
const isAligned = ({ inputs, shape, batched }: FusedNode): boolean =>
  inputs.every((input) => input.batched === batched && sizeOf(input.shape) === sizeOf(shape));

const merge = (): Promise<typeof import('./steps/merge.js')> => import('./steps/merge.js');
const layout = (): Promise<typeof import('./extended/layout.js')> => import('./extended/layout.js');
const elementwise = (): Promise<typeof import('./extended/elementwise.js')> => import('./extended/elementwise.js');

const LOADERS: { readonly [K in Kind]: Loader<K> } = {
  dense: async () => ({
    form: 'affine',
    reads: 'factors',
    create(site) {
      const { arena, capacity, node, x, y, isGated } = site;
      const [inputs, outputs] = node.inputs[1].shape;
      const positions = x.size / inputs;
      const product = y.tangent && isGated && gatedProduct(arena, capacity * positions, inputs, outputs);
      const gate = product ? { active: y.value, product } : undefined;
      return affineStep(site, matrixProduct(arena, positions, inputs, outputs, gate));
    },
  }),

  async convolution({ window }, node) {
    const { convolution } = await import('./steps/convolution.js');
    return {
      form: 'affine',
      reads: 'factors',
      create: (site) => affineStep(site, convolution(site.arena, window, widthOf(node))),
    };
  },

  async pooledConvolution(operation) {
    const { PooledConvolution } = await import('./steps/pooled-convolution.js');
    return {
      form: 'affine',
      reads: 'factors',
      create(site) {
        const { x, y, isGated } = site;
        const [, w, bias] = site.inputs;
        const map = new PooledConvolution(site, operation, x.adjoint !== 0, isGated ? y.value : 0);
        return {
          ...affineStep(site, map),
          forward: ({ rows }) => map.forward(y.value, x.value, w.value, bias?.value ?? 0, rows),
        };
      },
    };
  },

  async maxPool({ window }) {
    const { maxPoolStep } = await import('./steps/pooling.js');
    return { form: 'linear', reads: 'nothing', create: (site) => maxPoolStep(site, site.x, site.y, window) };
  },

  async averagePool({ window }) {
    const { averagePoolStep } = await import('./steps/pooling.js');
    return { form: 'linear', reads: 'nothing', create: ({ arena, x, y }) => averagePoolStep(arena, x, y, window) };
  },

  rectifier: async ({ leak, cap }) => ({
    form: 'linear',
    reads: 'first',
    create: ({ arena, x, y }) => rectifierStep(arena, x, y, leak, cap),
  }),

  async smooth({ activation }) {
    if (!isPlainFunction(activation)) return (await import('./extended/smooth.js')).smooth;
    return { form: 'nonlinear', reads: 'inputs', create: (site) => smoothStep(site, site.x, site.y, activation) };
  },

  batchNorm: async () => (await import('./extended/batch-norm.js')).batchNorm,
  recurrent: async () => (await import('./extended/recurrent.js')).recurrent,

  softmax: async (_, node) => ({
    form: 'nonlinear',
    reads: 'output',
    create: ({ arena, x, y }) => softmaxStep(arena, x, y, widthOf(node)),
  }),

  dropout: async (operation) => ({
    form: 'linear',
    reads: 'nothing',
    create: (site) => dropoutStep(site, site.x, site.y, operation),
  }),

  async embedding(_, { layer }) {
    const { embeddingStep } = await import('./steps/embedding.js');
    return {
      form: 'affine',
      reads: 'first',
      create: ({ arena, x, y, inputs }) => embeddingStep(arena, x, y, parameterOf(inputs[1]), layer),
    };
  },

  async normalize({ width, epsilon }) {
    const { normalizeStep } = await import('./steps/normalization.js');
    return { form: 'nonlinear', create: (site) => normalizeStep(site, site.x, site.y, width, epsilon) };
  },

  async scaleShift() {
    const { elementwiseProduct } = await import('./steps/normalization.js');
    return {
      form: 'affine',
      reads: 'factors',
      create(site) {
        const { size } = site.inputs[1];
        return affineStep(site, elementwiseProduct(site.arena, site.y.size / size, size));
      },
    };
  },

  add: async (_, node) => (isAligned(node) ? await merge() : await layout()).add,
  multiply: async (_, node) => (isAligned(node) ? await merge() : await elementwise()).multiply,
  concatenate: async (_, node) => (node.inputs.every(isBatched) ? await merge() : await layout()).concatenate,
  transpose: async () => (await layout()).transpose,
  slice: async () => (await layout()).slice,
  pad: async () => (await layout()).pad,
  broadcast: async () => (await layout()).add,
  sum: async () => (await layout()).sum,
  greater: async () => (await elementwise()).comparison,
  equal: async () => (await elementwise()).comparison,
  select: async () => (await elementwise()).select,
  matmul: async () => (await import('./extended/matmul.js')).matmul,
  logSoftmax: async () => (await import('./extended/log-softmax.js')).logSoftmax,
};

/** Undefined for a node that only names a buffer. */
export function loadStep(node: FusedNode): Promise<StepDefinition> | undefined {
  const { kind } = node.operation;
  if (kind === 'input' || kind === 'weight' || kind === 'constant' || kind === 'reshape') return undefined;
  return (LOADERS[kind] as Loader<Kind>)(node.operation, node);
}
