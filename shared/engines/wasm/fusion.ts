import type { Shape } from '../../math/shapes.js';
import type { Graph } from '../../model/graph.js';
import type { AffineWeights, GraphNode, Operation } from '../../model/layers/operations.js';
import type { PooledWindows } from './steps/pooled-convolution.js';

export type FusedOperation = Operation | ({ readonly kind: 'pooledConvolution' } & PooledWindows & AffineWeights);

export interface FusedNode {
  readonly layer: string;
  readonly operation: FusedOperation;
  readonly inputs: readonly FusedNode[];
  readonly shape: Shape;
}

export function countConsumers(nodes: readonly FusedNode[]): Map<FusedNode, number> {
  const consumers = new Map<FusedNode, number>();
  for (const input of nodes.flatMap((node) => node.inputs)) consumers.set(input, (consumers.get(input) ?? 0) + 1);
  return consumers;
}

function isNonDecreasing(operation: Operation): boolean {
  if (operation.kind === 'smooth') return operation.activation !== 'swish';
  return operation.kind === 'rectifier' && operation.leak >= 0;
}

/**
 * Fuses each convolution with the max pooling that follows it. A non-decreasing activation between the two commutes
 * with the maximum, so it moves after the pooling, where it has fewer elements.
 */
export function fuse({ nodes }: Graph): FusedNode[] {
  const consumers = countConsumers(nodes);
  const fused = new Map<GraphNode, FusedNode>();
  const ordered: FusedNode[] = [];
  const emit = (node: FusedNode): FusedNode => {
    ordered.push(node);
    return node;
  };
  const fusePooling = ({ inputs: [input], shape, operation: pooling }: GraphNode): FusedNode | undefined => {
    if (pooling.kind !== 'maxPool' || consumers.get(input) !== 1) return undefined;
    const source = isNonDecreasing(input.operation) ? input.inputs[0] : input;
    const { operation, layer } = source;
    if (operation.kind !== 'convolution' || consumers.get(source) !== 1) return undefined;
    if (operation.window.y.dilation > 1 || operation.window.x.dilation > 1) return undefined;
    const joined: FusedOperation = { ...operation, kind: 'pooledConvolution', pool: pooling.window };
    const pooled = emit({ layer, operation: joined, inputs: source.inputs.map(visit), shape });
    return source === input ? pooled : emit({ ...input, inputs: [pooled], shape });
  };
  const visit = (node: GraphNode): FusedNode => {
    const result = fused.get(node) ?? fusePooling(node) ?? emit({ ...node, inputs: node.inputs.map(visit) });
    fused.set(node, result);
    return result;
  };
  visit(nodes[nodes.length - 1]);
  return ordered;
}
