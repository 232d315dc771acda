import { sameShape } from '../../math/shapes.js';
import { type Graph, type GraphNode, SMOOTH_FUNCTIONS, type SmoothFunction } from '../../model/graph/operations.js';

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

/** Whether the first binary runs the graph. Any other loads extended/. */
export function isPlainGraph({ nodes }: Graph): boolean {
  return nodes.every(isPlainNode);
}
