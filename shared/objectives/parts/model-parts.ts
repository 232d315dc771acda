import type { Network } from '../../engines/network.js';
import { SteelyardError } from '../../errors.js';
import type { WeightTensor } from '../../model/definition.js';
import type { Graph, GraphNode, WeightSpec } from '../../model/graph/operations.js';
import { partOf, tensorsInOrder } from '../../model/graph/split-frozen.js';
import { loadGraph } from '../../model/parse-graph.js';

type Tensors = ReadonlyMap<WeightSpec, WeightTensor>;

/** A network's model, for an objective that runs a part of it. */
export interface OpenModel {
  readonly graph: Graph;
  readonly tensors: Tensors;
  /** Where each trainable weight starts in w. */
  readonly offsets: ReadonlyMap<WeightSpec, number>;
  /** The network from the model's input to `output`. Its w has the trainable ones of `weights`, read or not. */
  networkTo(output: GraphNode, weights: Tensors): Promise<Network>;
}

/** Memoizes what `study` makes of a network's model. */
export function memoizeByModel<Result>(
  study: (model: OpenModel) => Result | Promise<Result>,
): (network: Network) => Promise<Result> {
  const results = new WeakMap<object, Promise<Result>>();
  return ({ parts }) => {
    if (!parts) throw new SteelyardError('This objective needs a network that `createNetwork` made.');
    const result = results.get(parts) ?? open(parts).then(study);
    results.set(parts, result);
    return result;
  };
}

async function open({ model, create }: NonNullable<Network['parts']>): Promise<OpenModel> {
  const graph = await loadGraph(model.topology);
  const tensors = tensorsInOrder(graph.weights, model);
  const offsets = new Map<WeightSpec, number>();
  let offset = 0;
  for (const [spec, { trainable, values }] of tensors) {
    if (!trainable) continue;
    offsets.set(spec, offset);
    offset += values.length;
  }
  const [input] = graph.nodes;
  const given = new Map([[input, input]]);
  return {
    graph,
    tensors,
    offsets,
    networkTo: (output, weights) => create(partOf({ input, output, given }, weights, [...weights.keys()])),
  };
}

/** The kernel and any bias of a dense layer on flat rows, if both are trainable and no other layer reads them. */
export function ownDenseWeights(node: GraphNode, { graph, offsets }: OpenModel): WeightSpec[] | undefined {
  const specOf = ({ operation }: GraphNode): WeightSpec[] => (operation.kind === 'weight' ? [operation.spec] : []);
  const specs = node.inputs.slice(1).flatMap(specOf);
  const reads = graph.nodes.flatMap(({ inputs }) => inputs.flatMap(specOf)).filter((spec) => specs.includes(spec));
  const isDense = node.operation.kind === 'dense' && node.shape.length === 1 && specs.length === node.inputs.length - 1;
  return isDense && reads.length === specs.length && specs.every((spec) => offsets.has(spec)) ? specs : undefined;
}
