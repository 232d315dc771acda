import { type Shape, sizeOf } from '../../math/shapes.js';
import { topologicalOrder } from '../../math/topological-order.js';
import type { Graph, GraphNode, Operation, SmoothFunction, WeightSpec, Window } from '../../model/graph/operations.js';

export interface PooledWindows {
  readonly window: Window;
  readonly pool: Window;
}

export type FusedOperation =
  | Operation
  | { readonly kind: 'batchNorm'; readonly epsilon: number; readonly activation: Operation }
  | ({ readonly kind: 'pooledConvolution' } & PooledWindows);

export interface FusedNode {
  readonly layer: string;
  readonly operation: FusedOperation;
  readonly inputs: readonly FusedNode[];
  readonly shape: Shape;
  readonly batched: boolean;
}

export function countConsumers(nodes: readonly FusedNode[]): Map<FusedNode, number> {
  const consumers = new Map<FusedNode, number>();
  for (const input of nodes.flatMap((node) => node.inputs)) consumers.set(input, (consumers.get(input) ?? 0) + 1);
  return consumers;
}

/** A convolution of more multiply-adds a row is better left to Winograd's method and to threads. */
const MAX_POOLED_COST = 20_000_000;
const NON_DECREASING: readonly SmoothFunction[] = ['elu', 'selu', 'tanh', 'sigmoid', 'softplus', 'softsign'];

function isNonDecreasing(operation: Operation): boolean {
  if (operation.kind === 'smooth') return NON_DECREASING.includes(operation.activation);
  return operation.kind === 'rectifier' && operation.leak >= 0;
}

/**
 * Fuses each convolution with the max pooling that follows it. A non-decreasing activation between the two commutes
 * with the maximum, so it moves after the pooling, where it has fewer elements. Batch normalization takes in
 * the rectifier or hardSwish that follows it. Each weight has one node in the result.
 */
export function fuse({ nodes }: Graph, isPlain = true): FusedNode[] {
  const consumers = countConsumers(nodes);
  const fused = new Map<GraphNode, FusedNode>();
  const inputsOf = (node: GraphNode): FusedNode[] => node.inputs.map((input) => fused.get(input) ?? input);
  const fusePooling = ({ inputs: [input], shape, operation: pooling }: GraphNode): FusedNode | undefined => {
    if (pooling.kind !== 'maxPool' || consumers.get(input) !== 1) return undefined;
    const source = isNonDecreasing(input.operation) ? input.inputs[0] : input;
    const { operation, layer, batched } = source;
    if (operation.kind !== 'convolution' || operation.groups > 1 || consumers.get(source) !== 1) return undefined;
    if ([operation.window, pooling.window].some(({ y, x }) => y.dilation > 1 || x.dilation > 1)) return undefined;
    const joined: FusedOperation = { ...operation, kind: 'pooledConvolution', pool: pooling.window };
    const pooled =
      isPlain || sizeOf(source.shape) * sizeOf(source.inputs[1].shape.slice(0, -1)) < MAX_POOLED_COST
        ? { layer, operation: joined, inputs: inputsOf(source), shape, batched }
        : { layer, operation: pooling, inputs: [fused.get(source) ?? source], shape, batched };
    return source === input ? pooled : { ...input, inputs: [pooled], shape };
  };
  const fuseBatchNorm = ({ inputs: [input], operation: activation }: GraphNode): FusedNode | undefined => {
    const fits = activation.kind === 'smooth' ? activation.activation === 'hardSwish' : activation.kind === 'rectifier';
    if (!fits || input.operation.kind !== 'batchNorm' || consumers.get(input) !== 1) return undefined;
    return { ...input, operation: { ...input.operation, activation }, inputs: inputsOf(input) };
  };
  const weights = new Map<WeightSpec, FusedNode>();
  const shareWeight = (node: GraphNode): FusedNode | undefined => {
    if (node.operation.kind !== 'weight') return undefined;
    if (!weights.has(node.operation.spec)) weights.set(node.operation.spec, node);
    return weights.get(node.operation.spec);
  };
  let last: FusedNode = nodes[0];
  for (const node of nodes) {
    last = shareWeight(node) ?? fusePooling(node) ?? fuseBatchNorm(node) ?? { ...node, inputs: inputsOf(node) };
    fused.set(node, last);
  }
  return [...topologicalOrder(last, (node) => node.inputs)];
}
