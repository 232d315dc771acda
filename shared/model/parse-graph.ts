import { isRecord } from '../guards.js';
import { createGraph, splitLogits } from './graph/graph.js';
import { createNode } from './graph/node.js';
import { type Graph, SERIALIZED_GRAPH } from './graph/operations.js';
import { ParsedLayer } from './layers/containers.js';

type Topology = Readonly<Record<string, unknown>>;

/**
 * The graph of a topology in the TensorFlow.js layers format, with nested models unfolded. Throws
 * UnsupportedLayerError for whatever the graph cannot express exactly, and SteelyardError for a broken model.
 */
export function parseGraph(topology: Topology): Graph {
  const model = new ParsedLayer(isRecord(topology?.model_config) ? topology.model_config : topology);
  if (!model.isContainer) model.config.unsupported('it is neither a Sequential nor a functional model');
  const input = createNode('input', { kind: 'input', shape: model.inputShape() });
  return createGraph(input, splitLogits(model.apply([input])), model.weights());
}

/** The graph of any topology. The code for less common ones is loaded on demand, which keeps a page small. */
export async function loadGraph(topology: Topology): Promise<Graph> {
  if (topology?.class_name !== SERIALIZED_GRAPH) return parseGraph(topology);
  return (await import('./graph/serialize.js')).deserializeGraph(topology);
}
