import { type Graph, type GraphNode, SERIALIZED_GRAPH } from './graph/operations.js';
import { checkRemainingOptions, parseLayersGraph } from './layers/containers.js';
import { type LayerCall, parseLayerCall } from './layers/parsers.js';
import { UnsupportedLayerError } from './unsupported.js';

type Topology = Readonly<Record<string, unknown>>;

function parsePlainLayer(call: LayerCall): GraphNode {
  const output = parseLayerCall(call);
  checkRemainingOptions(call.config);
  return output;
}

/**
 * The graph of a topology in the TensorFlow.js layers format that has only the plain layers, which every page loads.
 * Throws UnsupportedLayerError for anything else, and SteelyardError for a broken model.
 */
export function parseGraph(topology: Topology): Graph {
  return parseLayersGraph(topology, { parse: parsePlainLayer });
}

/** The graph of any topology. The code for less common ones is loaded on demand, which keeps a page small. */
export async function loadGraph(topology: Topology): Promise<Graph> {
  if (topology?.class_name === SERIALIZED_GRAPH)
    return (await import('./graph/serialize.js')).deserializeGraph(topology);
  try {
    return parseGraph(topology);
  } catch (error) {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    return (await import('./layers/extended/parse.js')).parseExtendedGraph(topology);
  }
}
