// A graph as a topology, so that a client can run a model whose file only the coordinator can read.
import * as z from 'zod';
import { SteelyardError } from '../../errors.js';
import { parseSettings } from '../../parse-settings.js';
import { createGraph } from './graph.js';
import { createNode } from './node.js';
import {
  type Graph,
  type GraphNode,
  type Operation,
  SERIALIZED_GRAPH,
  SMOOTH_FUNCTIONS,
  type WeightSpec,
} from './operations.js';

const index = z.number().int().min(0);
const count = index.min(1);
/** JSON has no infinities, which masks and rectifiers need. */
const float = z.number().or(z.enum(['Infinity', '-Infinity', 'NaN']).transform(Number));
const toJsonFloat = (value: number): number | string => (Number.isFinite(value) ? value : String(value));
const shape = z.array(count).max(16);
const windowAxis = z.object({
  input: count,
  output: count,
  size: count,
  stride: count,
  dilation: count,
  padBefore: index,
});
const window = z.object({ y: windowAxis, x: windowAxis, channels: count });

const operationSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.enum(['input', 'reshape', 'broadcast']), shape }),
  /** `spec` is an index into the graph's weights. */
  z.object({ kind: z.literal('weight'), spec: index }),
  z.object({
    kind: z.literal('constant'),
    shape,
    values: z.array(float).transform((values) => Float32Array.from(values)),
  }),
  z.object({ kind: z.literal('transpose'), order: z.array(index) }),
  z.object({ kind: z.literal('slice'), axis: index, start: index, length: count, step: z.number().int() }),
  z.object({ kind: z.enum(['concatenate', 'sum']), axis: index }),
  z.object({ kind: z.literal('pad'), before: z.array(index), after: z.array(index) }),
  z.object({ kind: z.enum(['add', 'multiply', 'greater', 'equal', 'select', 'softmax', 'logSoftmax']) }),
  z.object({ kind: z.enum(['dense', 'matmul', 'embedding', 'scaleShift']) }),
  z.object({ kind: z.literal('rectifier'), leak: z.number(), cap: float.refine((cap) => cap >= 0) }),
  z.object({ kind: z.literal('smooth'), activation: z.enum(SMOOTH_FUNCTIONS) }),
  z.object({ kind: z.literal('dropout'), rate: z.number().min(0).lt(1), site: z.string() }),
  z.object({ kind: z.literal('convolution'), window, groups: count }),
  z.object({ kind: z.enum(['maxPool', 'averagePool']), window }),
  z.object({ kind: z.literal('normalize'), width: count, epsilon: z.number().min(0) }),
  z.object({ kind: z.literal('batchNorm'), epsilon: z.number().min(0) }),
  z.object({ kind: z.literal('recurrent'), cell: z.enum(['lstm', 'gru']) }),
]);

const graphSchema = z.object({
  class_name: z.literal(SERIALIZED_GRAPH),
  version: z.literal(1, { error: 'is from a newer Steelyard: upgrade this one.' }),
  /** The first is the input and the last gives the logits. `inputs` are indices of earlier nodes. */
  nodes: z.array(z.object({ layer: z.string(), operation: operationSchema, inputs: z.array(index) })).min(1),
  weights: z.array(
    z.object({
      layer: z.string(),
      role: z.string(),
      name: z.string().optional(),
      shape,
      trainable: z.boolean(),
      regularizer: z.object({ l1: z.number(), l2: z.number() }).optional(),
    }),
  ),
  finalActivation: z.enum(['softmax', 'sigmoid', 'linear']),
});

function serializeOperation(operation: Operation, weights: readonly WeightSpec[]): object {
  if (operation.kind === 'weight') return { ...operation, spec: weights.indexOf(operation.spec) };
  if (operation.kind === 'constant') return { ...operation, values: Array.from(operation.values, toJsonFloat) };
  return operation.kind === 'rectifier' ? { ...operation, cap: toJsonFloat(operation.cap) } : operation;
}

/** Plain JSON, so that it goes wherever a layers topology does. */
export function serializeGraph({ nodes, weights, finalActivation }: Graph): Record<string, unknown> {
  const indices = new Map(nodes.map((node, i) => [node, i]));
  return {
    class_name: SERIALIZED_GRAPH,
    version: 1,
    nodes: nodes.map(({ layer, operation, inputs }) => ({
      layer,
      operation: serializeOperation(operation, weights),
      inputs: inputs.map((input) => indices.get(input)),
    })),
    weights: weights.map(({ initializer, ...spec }) => spec),
    finalActivation,
  };
}

function entryAt<Entry>(entries: readonly Entry[], at: number): Entry {
  if (at < entries.length) return entries[at];
  throw new SteelyardError("The model's graph refers to a node or a weight that it does not have.");
}

export function deserializeGraph(topology: unknown): Graph {
  const { nodes: entries, weights, finalActivation } = parseSettings(graphSchema, topology, "The model's graph");
  const nodes: GraphNode[] = [];
  for (const { layer, operation, inputs } of entries) {
    if ((operation.kind === 'input') !== (nodes.length === 0))
      throw new SteelyardError("The model's graph must start with its one input.");
    const linked = operation.kind === 'weight' ? { ...operation, spec: entryAt(weights, operation.spec) } : operation;
    nodes.push(createNode(layer, linked, ...inputs.map((input) => entryAt(nodes, input))));
  }
  return createGraph(nodes[0], { logits: nodes[nodes.length - 1], finalActivation }, weights);
}
