import { sameShape, sizeOf } from '../../math/shapes.js';
import { type Graph, type GraphNode, SMOOTH_FUNCTIONS, type SmoothFunction } from '../../model/graph/operations.js';

/** From this many multiply-adds a row, a model needs the faster products and the threads of the second binary. */
const MAX_PLAIN_COST = 100_000_000;
const WITH_WEIGHTS = ['dense', 'convolution', 'embedding', 'scaleShift'];
const WITHOUT_WEIGHTS = 'input reshape maxPool averagePool rectifier smooth softmax dropout normalize concatenate';

export function isPlainFunction(activation: SmoothFunction): boolean {
  return SMOOTH_FUNCTIONS.indexOf(activation) < SMOOTH_FUNCTIONS.indexOf('gelu');
}

function isPlainNode({ operation, inputs, shape, batched }: GraphNode): boolean {
  const { kind } = operation;
  if (!batched) return inputs.length === 0;
  if (kind === 'smooth' && !isPlainFunction(operation.activation)) return false;
  if (kind === 'convolution' && operation.groups > 1) return false;
  if (WITH_WEIGHTS.includes(kind)) return true;
  if (!inputs.every((input) => input.batched)) return false;
  if (kind === 'add' || kind === 'multiply') return inputs.every((input) => sameShape(input.shape, shape));
  return WITHOUT_WEIGHTS.split(' ').includes(kind);
}

/** The cost of a row in dense layers and convolutions. */
export function multiplyAddsPerRow({ nodes }: Graph): number {
  return nodes
    .filter(({ operation: { kind }, batched }) => batched && (kind === 'dense' || kind === 'convolution'))
    .reduce((total, { shape, inputs }) => total + sizeOf(shape) * sizeOf(inputs[1].shape.slice(0, -1)), 0);
}

/** Whether the first binary runs the graph. Any other loads extended/. */
export function isPlainGraph(graph: Graph): boolean {
  if (graph.weights.some(({ regularizer }) => regularizer)) return false;
  return graph.nodes.every(isPlainNode) && multiplyAddsPerRow(graph) < MAX_PLAIN_COST;
}
