import { sizeOf } from '../../math/shapes.js';
import { topologicalOrder } from '../../math/topological-order.js';
import { sum } from '../../math/vectors.js';
import type { ModelDefinition, WeightTensor } from '../definition.js';
import { createGraph } from './graph.js';
import { matchWeights } from './match-weights.js';
import { createNode } from './node.js';
import type { Graph, GraphNode, Operation, WeightSpec } from './operations.js';
import { serializeGraph } from './serialize.js';

export interface SplitModel {
  /** From a row to everything that the rest reads of it. It has no trainable weight and no dropout. */
  readonly prefix: ModelDefinition;
  /** From the prefix's outputs to the logits, with the model's own w. */
  readonly rest: ModelDefinition;
}

/** Below this many multiplications for each number that is hashed or copied, looking a row up saves too little. */
const MIN_WORK_PER_VALUE = 50;

function multiplicationsOf({ operation, inputs, shape }: GraphNode): number {
  if (operation.kind === 'recurrent') return shape[0] * sizeOf(inputs[1].shape);
  if (operation.kind !== 'dense' && operation.kind !== 'convolution') return 0;
  return sizeOf(shape.slice(0, -1)) * sizeOf(inputs[1].shape);
}

function step(operation: Operation, ...inputs: readonly GraphNode[]): GraphNode {
  return createNode('frozen layers', operation, ...inputs);
}

/** The model that computes `output` from `input`, where `given` stands in for nodes. `kept` weights stay, read or not. */
export function partOf(
  { input, output, given }: { input: GraphNode; output: GraphNode; given: ReadonlyMap<GraphNode, GraphNode> },
  tensors: ReadonlyMap<WeightSpec, WeightTensor>,
  kept: readonly WeightSpec[],
): ModelDefinition {
  const nodes = [...topologicalOrder(output, (node) => (given.has(node) ? [] : node.inputs))];
  const used = new Set([...kept, ...nodes.flatMap(({ operation }) => ('spec' in operation ? [operation.spec] : []))]);
  // Layers of nested models may share a name, so weights are named by position.
  const entries = [...tensors].filter(([spec]) => used.has(spec));
  const specs = new Map(entries.map(([spec], index) => [spec, { ...spec, name: String(index) }]));
  const copies = new Map(given);
  for (const node of nodes.filter((candidate) => !given.has(candidate))) {
    const { layer, operation, inputs } = node;
    const own = 'spec' in operation ? { ...operation, spec: specs.get(operation.spec) ?? operation.spec } : operation;
    copies.set(node, createNode(layer, own, ...inputs.map((source) => copies.get(source) ?? source)));
  }
  const logits = copies.get(output) ?? output;
  return {
    topology: serializeGraph(createGraph(input, { logits, finalActivation: 'linear' }, [...specs.values()])),
    weights: entries.map(([, tensor], index) => ({ ...tensor, name: String(index) })),
  };
}

/** The tensor of each weight, in the order of w. */
export function tensorsInOrder(
  specs: readonly WeightSpec[],
  { weights }: ModelDefinition,
): Map<WeightSpec, WeightTensor> {
  return new Map([...matchWeights(specs, weights)].sort(([, a], [, b]) => weights.indexOf(a) - weights.indexOf(b)));
}

/** Cuts a model where training starts to matter, if what lies before the cut is worth keeping. */
export function splitFrozen({ nodes, weights }: Graph, definition: ModelDefinition): SplitModel | undefined {
  const tensors = tensorsInOrder(weights, definition);
  const changing = new Set<GraphNode>();
  for (const node of nodes) {
    const { operation, inputs } = node;
    const isSource =
      operation.kind === 'weight' ? tensors.get(operation.spec)?.trainable : operation.kind === 'dropout';
    if (isSource || inputs.some((input) => changing.has(input))) changing.add(node);
  }
  const isFixed = (node: GraphNode): boolean => node.batched && !changing.has(node);
  const cut = [...new Set([...changing].flatMap(({ inputs }) => inputs.filter(isFixed)))];
  const sizes = cut.map(({ shape }) => sizeOf(shape));
  const [input] = nodes;
  const work = sum(nodes.filter(isFixed).map(multiplicationsOf));
  if (cut.length === 0 || work < MIN_WORK_PER_VALUE * (sizeOf(input.shape) + sum(sizes))) return undefined;

  const flat = cut.map((node, i) => step({ kind: 'reshape', shape: [sizes[i]] }, node));
  const features = step({ kind: 'input', shape: [sum(sizes)] });
  const sliceOf = (i: number): GraphNode =>
    step({ kind: 'slice', axis: 0, start: sum(sizes.slice(0, i)), length: sizes[i], step: 1 }, features);
  const restored = cut.map((node, i): [GraphNode, GraphNode] => [
    node,
    step({ kind: 'reshape', shape: node.shape }, cut.length > 1 ? sliceOf(i) : features),
  ]);
  const joined = cut.length > 1 ? step({ kind: 'concatenate', axis: 0 }, ...flat) : flat[0];
  const inLoss = weights.filter((spec) => tensors.get(spec)?.trainable || spec.regularizer);
  return {
    prefix: partOf({ input, output: joined, given: new Map([[input, input]]) }, tensors, []),
    rest: partOf({ input: features, output: nodes[nodes.length - 1], given: new Map(restored) }, tensors, inLoss),
  };
}
