import { SteelyardError } from '../errors.js';
import { isRecord } from '../guards.js';
import { sizeOf } from '../math/shapes.js';
import { topologicalOrder } from '../math/topological-order.js';
import { ParsedLayer } from './layers/containers.js';
import type { GraphNode, WeightSpec } from './layers/operations.js';
import { UnsupportedLayerError } from './unsupported.js';

export type FinalActivation = 'softmax' | 'sigmoid' | 'linear';

/** A TensorFlow.js layers model as plain operations, with nested models unfolded. It belongs to no engine. */
export interface Graph {
  /** Every node after its inputs. The first is the model's input and the last gives the logits. */
  readonly nodes: readonly GraphNode[];
  readonly weights: readonly WeightSpec[];
  readonly finalActivation: FinalActivation;
}

const MAX_WEIGHTS = 2 ** 28;
const MAX_VALUES_PER_ROW = 2 ** 24;

/** Refuses a mistyped size before anything is allocated for it. */
function checkSize({ nodes, weights }: Graph): void {
  const weightCount = weights.reduce((total, { shape }) => total + sizeOf(shape), 0);
  if (weightCount > MAX_WEIGHTS) {
    throw new SteelyardError(`The model has ${weightCount} weights, and the limit is ${MAX_WEIGHTS}.`);
  }
  const large = nodes.find(({ shape }) => sizeOf(shape) > MAX_VALUES_PER_ROW);
  if (large) {
    const reason = `it gives ${sizeOf(large.shape)} values for each row, and the limit is ${MAX_VALUES_PER_ROW}`;
    throw new UnsupportedLayerError(large.layer, reason);
  }
}

function splitLogits(output: GraphNode): { logits: GraphNode; finalActivation: FinalActivation } {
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

/**
 * Throws UnsupportedLayerError for whatever the graph cannot express exactly, and SteelyardError for a broken
 * model.
 */
export function parseGraph(topology: Readonly<Record<string, unknown>>): Graph {
  const model = new ParsedLayer(isRecord(topology?.model_config) ? topology.model_config : topology);
  if (!model.isContainer) model.config.unsupported('it is neither a Sequential nor a functional model');
  const input: GraphNode = { layer: 'input', operation: { kind: 'input' }, inputs: [], shape: model.inputShape() };
  const { logits, finalActivation } = splitLogits(model.apply([input]));
  const graph = {
    nodes: [...topologicalOrder(logits, (node) => node.inputs)],
    weights: model.weights(),
    finalActivation,
  };
  checkSize(graph);
  return graph;
}
