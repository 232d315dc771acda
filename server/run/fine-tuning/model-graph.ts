// What the changes to a model share: its graph beside its tensors, and following one axis through the graph.
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../../shared/model/definition.js';
import { createGraph } from '../../../shared/model/graph/graph.js';
import { matchWeights } from '../../../shared/model/graph/match-weights.js';
import { createNode } from '../../../shared/model/graph/node.js';
import {
  type Graph,
  type GraphNode,
  SERIALIZED_GRAPH,
  type WeightSpec,
} from '../../../shared/model/graph/operations.js';
import { loadGraph } from '../../../shared/model/parse-graph.js';

export interface ModelGraph extends Graph {
  readonly tensors: ReadonlyMap<WeightSpec, WeightTensor>;
}

export function isGraphTopology({ topology }: Pick<ModelDefinition, 'topology'>): boolean {
  return topology.class_name === SERIALIZED_GRAPH;
}

export async function loadModelGraph(model: ModelDefinition): Promise<ModelGraph> {
  const graph = await loadGraph(model.topology);
  return { ...graph, tensors: matchWeights(graph.weights, model.weights) };
}

/** Makes every node again. `replace` gets a node with its new inputs, and returns nothing to keep its operation. */
export function rebuildGraph(
  { nodes, finalActivation }: Graph,
  weights: readonly WeightSpec[],
  replace: (node: GraphNode, inputs: GraphNode[]) => GraphNode | undefined,
): Graph {
  const rebuilt = new Map<GraphNode, GraphNode>();
  for (const node of nodes) {
    const inputs = node.inputs.map((input) => rebuilt.get(input) as GraphNode);
    rebuilt.set(node, replace(node, inputs) ?? createNode(node.layer, node.operation, ...inputs));
  }
  let input = rebuilt.get(nodes[0]) as GraphNode;
  while (input.inputs.length > 0) input = input.inputs[0];
  return createGraph(input, { logits: rebuilt.get(nodes[nodes.length - 1]) as GraphNode, finalActivation }, weights);
}

/** The axis that a reshape makes of `axis`, or -1 if it splits or merges that axis. */
export function reshapedAxis(from: Shape, axis: number, to: Shape): number {
  const before = sizeOf(from.slice(0, axis));
  return to.findLastIndex((length, other) => length === from[axis] && sizeOf(to.slice(0, other)) === before);
}

/** How a parameter comes from a stored weight. */
export interface WeightSource {
  readonly spec: WeightSpec;
  /** The transposes, reshapes and slices from the weight on, each with the axis of its result that is followed. */
  readonly steps: readonly { readonly node: GraphNode; readonly axis: number }[];
  /** The weight's axis that becomes the parameter's last, which is that of a layer's outputs. */
  readonly axis: number;
}

export function weightSourceOf(parameter: GraphNode): WeightSource | undefined {
  const steps: WeightSource['steps'][number][] = [];
  let [node, axis] = [parameter, parameter.shape.length - 1];
  while (axis >= 0) {
    const { operation, inputs, shape } = node;
    if (operation.kind === 'weight') return { spec: operation.spec, steps, axis };
    steps.unshift({ node, axis });
    if (operation.kind === 'transpose') axis = operation.order[axis];
    else if (operation.kind === 'reshape') axis = reshapedAxis(shape, axis, inputs[0].shape);
    else if (operation.kind !== 'slice') return undefined;
    node = inputs[0];
  }
  return undefined;
}
