import { type Shape, sameShape } from '../../../shared/math/shapes.js';
import { createNode } from '../../../shared/model/graph/node.js';
import type { Graph, GraphNode } from '../../../shared/model/graph/operations.js';
import { rebuildGraph } from './model-graph.js';

const TO_CHANNELS_FIRST = [2, 0, 1];
const TO_CHANNELS_LAST = [1, 2, 0];

/**
 * Image rows are channels-last. For a graph that takes the same images channels-first, as PyTorch's do, this returns
 * one that takes the rows.
 */
export function withChannelsLastInput(graph: Graph, image: Shape): Graph | undefined {
  const [input] = graph.nodes;
  const [height, width, channels] = image;
  if (image.length !== 3 || channels === 1 || !sameShape(input.shape, [channels, height, width])) return undefined;
  const undoesLayout = ({ operation, inputs }: GraphNode): boolean =>
    inputs[0] === input && operation.kind === 'transpose' && sameShape(operation.order, TO_CHANNELS_LAST);
  // Where all three sides are equal, only the graph tells the layouts apart.
  if (sameShape(input.shape, image) && !graph.nodes.some(undoesLayout)) return undefined;
  const rows = createNode(input.layer, { kind: 'input', shape: image });
  return rebuildGraph(graph, graph.weights, (node) => {
    if (node === input) return createNode(input.layer, { kind: 'transpose', order: TO_CHANNELS_FIRST }, rows);
    return undoesLayout(node) ? rows : undefined;
  });
}
