import { SteelyardError } from '../../../shared/errors.js';
import { Random } from '../../../shared/math/random.js';
import { sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../../shared/model/definition.js';
import { createNode } from '../../../shared/model/graph/node.js';
import type { FinalActivation, GraphNode, WeightSpec } from '../../../shared/model/graph/operations.js';
import { serializeGraph } from '../../../shared/model/graph/serialize.js';
import { editLayers } from './layers-topology.js';
import { isGraphTopology, type ModelGraph, rebuildGraph, reshapedAxis, weightSourceOf } from './model-graph.js';

/** The outputs that a task needs. */
export interface HeadShape {
  readonly outputSize: number;
  readonly finalActivation: FinalActivation;
}

interface Head {
  /** The dense layer or the convolution. */
  readonly node: GraphNode;
  /** The kernel and then any bias, each with its axis of outputs. */
  readonly weights: ReadonlyMap<WeightSpec, number>;
}

/** What may lie between a head and the logits. A rectifier may too, before a pooling, as in SqueezeNet. */
const AFTER_HEAD = ['reshape', 'transpose', 'add', 'multiply', 'sum', 'averagePool', 'maxPool', 'logSoftmax'];

function weightOf({ operation }: GraphNode): WeightSpec | undefined {
  return operation.kind === 'weight' ? operation.spec : undefined;
}

function findHead({ nodes }: ModelGraph): Head | undefined {
  let node = nodes[nodes.length - 1];
  const outputs = sizeOf(node.shape);
  const biases: GraphNode[] = [];
  let isPooled = false;
  while (AFTER_HEAD.includes(node.operation.kind) || (isPooled && node.operation.kind === 'rectifier')) {
    isPooled ||= sizeOf(node.inputs[0].shape) > outputs || node.operation.kind.endsWith('Pool');
    const [next, ...others] = node.inputs.filter(({ batched }) => batched);
    if (others.length > 0) return undefined;
    if (node.operation.kind === 'add') biases.push(...node.inputs.filter(({ batched }) => !batched));
    node = next;
  }
  const { operation, inputs, shape } = node;
  const isPointwise =
    operation.kind === 'convolution' && operation.groups * operation.window.x.size * operation.window.y.size === 1;
  if (!(operation.kind === 'dense' || isPointwise) || shape.at(-1) !== outputs) return undefined;
  const weights = new Map<WeightSpec, number>();
  for (const parameter of [...inputs.slice(1), ...biases]) {
    const source = weightSourceOf(parameter);
    if (source === undefined || source.spec.shape[source.axis] !== outputs) return undefined;
    // A weight with another use, such as a tied embedding, cannot change its shape.
    const uses = nodes.flatMap((other) => other.inputs).filter((input) => weightOf(input) === source.spec);
    if (uses.length > 1) return undefined;
    weights.set(source.spec, source.axis);
  }
  return { node, weights };
}

/** A copy of a node whose first input has changed along one axis. */
function resizeNode(
  { layer, operation, inputs: [before], shape }: GraphNode,
  [after]: GraphNode[],
): GraphNode | undefined {
  const axis = after?.shape.findIndex((length, at) => length !== before.shape[at]) ?? -1;
  if (axis < 0) return undefined;
  const length = after.shape[axis];
  if (operation.kind === 'maxPool' || operation.kind === 'averagePool') {
    return createNode(layer, { ...operation, window: { ...operation.window, channels: length } }, after);
  }
  if (operation.kind !== 'reshape') return undefined;
  const target = reshapedAxis(before.shape, axis, shape);
  return createNode(
    layer,
    { ...operation, shape: target < 0 ? [...shape, length] : shape.with(target, length) },
    after,
  );
}

function resizeGraph(
  graph: ModelGraph,
  head: Head,
  { outputSize, finalActivation }: HeadShape,
): ModelDefinition['topology'] {
  const resized = new Map(
    [...head.weights].map(([spec, axis]) => [spec, { ...spec, shape: spec.shape.with(axis, outputSize) }]),
  );
  const weights = graph.weights.map((spec) => resized.get(spec) ?? spec);
  return serializeGraph(
    rebuildGraph({ ...graph, finalActivation }, weights, (node, inputs) => {
      const { layer, operation } = node;
      if (operation.kind !== 'weight') return resizeNode(node, inputs);
      return createNode(layer, { kind: 'weight', spec: resized.get(operation.spec) ?? operation.spec });
    }),
  );
}

function resizeLayers(
  topology: ModelDefinition['topology'],
  graph: ModelGraph,
  { node }: Head,
  { outputSize, finalActivation }: HeadShape,
): ModelDefinition['topology'] {
  let isAtOrAfterHead = false;
  return editLayers(topology, (options) => {
    if (options.name === node.layer) {
      isAtOrAfterHead = true;
      options[node.operation.kind === 'dense' ? 'units' : 'filters'] = outputSize;
    }
    if (!isAtOrAfterHead) return;
    if (options.activation === graph.finalActivation) options.activation = finalActivation;
    if (Array.isArray(options.target_shape)) options.target_shape = options.target_shape.with(-1, outputSize);
  });
}

/**
 * Gives the model a new last dense layer or 1x1 convolution, whose weights keep their names and layout. Returns
 * nothing for a model that does not end in one.
 */
export function replaceHead(
  model: ModelDefinition,
  graph: ModelGraph,
  wanted: HeadShape,
  seed: number,
): { model: ModelDefinition; head: WeightTensor[] } | undefined {
  const head = findHead(graph);
  if (head === undefined) return undefined;
  const { outputSize } = wanted;
  const fresh = new Map(
    [...head.weights].map(([spec, axis], position) => {
      const tensor = graph.tensors.get(spec) as WeightTensor;
      const shape = spec.shape.with(axis, outputSize);
      const values = new Float32Array(sizeOf(shape));
      // The kernel is drawn as torch.nn.Linear draws it, and a bias starts at zero.
      const [random, bound] = [new Random(seed, 'new head'), Math.sqrt(outputSize / values.length)];
      if (position === 0) for (let i = 0; i < values.length; i++) values[i] = bound * (2 * random.uniform() - 1);
      return [tensor, { ...tensor, shape, values }];
    }),
  );
  // A model that gives logits goes on giving them.
  const shape = graph.finalActivation === 'linear' ? { outputSize, finalActivation: graph.finalActivation } : wanted;
  try {
    const topology = isGraphTopology(model)
      ? resizeGraph(graph, head, shape)
      : resizeLayers(model.topology, graph, head, shape);
    const weights = model.weights.map((tensor) => fresh.get(tensor) ?? tensor);
    return { model: { topology, weights }, head: [...fresh.values()] };
  } catch (error) {
    // Another operation depends on the number of outputs.
    if (error instanceof SteelyardError) return undefined;
    throw error;
  }
}
