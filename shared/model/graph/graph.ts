import { SteelyardError } from '../../errors.js';
import { sizeOf } from '../../math/shapes.js';
import { topologicalOrder } from '../../math/topological-order.js';
import { UnsupportedLayerError } from '../unsupported.js';
import type { FinalActivation, Graph, GraphNode, WeightSpec } from './operations.js';

const MAX_WEIGHTS = 2 ** 28;
const MAX_VALUES_PER_ROW = 2 ** 24;

/** Refuses a mistyped size before anything is allocated for it. */
function checkSize({ nodes, weights }: Graph): void {
  const weightCount = weights.reduce((total, { shape }) => total + sizeOf(shape), 0);
  if (weightCount > MAX_WEIGHTS) {
    throw new SteelyardError(`The model has ${weightCount} weights, and the limit is ${MAX_WEIGHTS}.`);
  }
  nodes.forEach(checkNodeSize);
}

export function checkNodeSize(node: GraphNode): GraphNode {
  const size = sizeOf(node.shape);
  if (size <= (node.batched ? MAX_VALUES_PER_ROW : MAX_WEIGHTS)) return node;
  throw new UnsupportedLayerError(
    node.layer,
    `it gives ${size} values for each row, and the limit is ${MAX_VALUES_PER_ROW}`,
  );
}

/** Takes a final softmax or sigmoid off a model's output, since objectives read logits. */
export function splitLogits(output: GraphNode): { logits: GraphNode; finalActivation: FinalActivation } {
  let last = output;
  while (last.operation.kind === 'reshape') last = last.inputs[0];
  const { operation, inputs, shape } = last;
  if (operation.kind === 'softmax' && shape.at(-1) === sizeOf(shape)) {
    return { logits: inputs[0], finalActivation: 'softmax' };
  }
  if (operation.kind === 'smooth' && operation.activation === 'sigmoid') {
    return { logits: inputs[0], finalActivation: 'sigmoid' };
  }
  return { logits: output, finalActivation: 'linear' };
}

/** Orders the nodes that the logits depend on, and checks their sizes. */
export function createGraph(
  input: GraphNode,
  { logits, finalActivation }: ReturnType<typeof splitLogits>,
  weights: readonly WeightSpec[],
): Graph {
  if (!logits.batched) throw new SteelyardError("The model's output does not depend on its input.");
  const nodes = [...new Set([input, ...topologicalOrder(logits, (node) => node.inputs)])];
  const graph = { nodes, weights, finalActivation };
  checkSize(graph);
  return graph;
}
