// Hu et al., "LoRA: Low-Rank Adaptation of Large Language Models": a layer gives x W + (alpha / rank) (x A) B.
import * as z from 'zod';
import { SteelyardError } from '../../../shared/errors.js';
import { Random } from '../../../shared/math/random.js';
import { sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../../shared/model/definition.js';
import { constantNode, createNode } from '../../../shared/model/graph/node.js';
import type { GraphNode, WeightSpec } from '../../../shared/model/graph/operations.js';
import { serializeGraph } from '../../../shared/model/graph/serialize.js';
import { type ModelGraph, rebuildGraph, type WeightSource, weightSourceOf } from './model-graph.js';
import { selectNames } from './patterns.js';

export interface LoraOptions {
  readonly rank: number;
  readonly alpha?: number;
  readonly weights?: readonly string[];
}

/** Kept in the adapted topology under `lora`, so that a stored briefing is enough to merge the adapters. */
const mergeSchema = z.object({
  /** The topology without adapters. */
  base: z.record(z.string(), z.unknown()),
  scale: z.number(),
  /** For each pair A, B at the end of the model's weights: the position of W, and its axis of outputs. */
  adapted: z.array(z.object({ position: z.number(), axis: z.number() })),
});

/** The layers whose kernel can have an adapter. Merging would change any other use of the weight, so it has none. */
function adaptableLayers({ nodes }: ModelGraph): Map<GraphNode, WeightSource> {
  const sources = new Map<GraphNode, WeightSource>();
  for (const node of nodes) {
    const { operation, inputs } = node;
    if (operation.kind !== 'dense' && !(operation.kind === 'convolution' && operation.groups === 1)) continue;
    const source = weightSourceOf(inputs[1]);
    if (source) sources.set(node, source);
  }
  const steps = new Set([...sources.values()].flatMap((source) => source.steps.map(({ node }) => node)));
  const axes = new Map([...sources.values()].map(({ spec, axis }) => [spec, axis]));
  const refused = new Set(
    [...sources.values()].filter(({ spec, axis }) => axes.get(spec) !== axis).map(({ spec }) => spec),
  );
  for (const node of nodes.filter((candidate) => !steps.has(candidate))) {
    for (let [position, input] of node.inputs.entries()) {
      if (position === 1 && sources.has(node)) continue;
      while (steps.has(input)) input = input.inputs[0];
      if (input.operation.kind === 'weight') refused.add(input.operation.spec);
    }
  }
  return new Map([...sources].filter(([, { spec }]) => !refused.has(spec)));
}

/** Takes A through the steps that make the kernel from W. A slice of the outputs, as of a joint q, k and v, cuts B. */
function adapterParameters({ steps }: WeightSource, [a, b]: readonly GraphNode[]): [GraphNode, GraphNode] {
  const [rank] = b.shape;
  let [down, up] = [a, b];
  for (const { node, axis } of steps) {
    const { layer, operation, shape } = node;
    if (operation.kind === 'slice' && operation.axis === axis) up = createNode(layer, { ...operation, axis: 1 }, up);
    else if (operation.kind === 'reshape')
      down = createNode(layer, { ...operation, shape: shape.with(axis, rank) }, down);
    else down = createNode(layer, operation, down);
  }
  return [down, up];
}

/** A has W's layout, with `rank` in place of the outputs, and is drawn as a new layer is. B starts at zero. */
function newAdapter({ name, shape }: WeightTensor, axis: number, rank: number, random: Random): WeightTensor[] {
  const inputs = sizeOf(shape) / shape[axis];
  const a = Float32Array.from({ length: inputs * rank }, () => (2 * random.uniform() - 1) / Math.sqrt(inputs));
  const b = new Float32Array(rank * shape[axis]);
  return [
    { name: `${name}.lora_A`, shape: shape.with(axis, rank), trainable: true, values: a },
    { name: `${name}.lora_B`, shape: [rank, shape[axis]], trainable: true, values: b },
  ];
}

/** Adds trainable adapters to frozen kernels. Without patterns they go to each one that they are smaller than. */
export function addAdapters(
  model: ModelDefinition,
  graph: ModelGraph,
  { rank, alpha = rank, weights: patterns }: LoraOptions,
  seed: number,
): ModelDefinition {
  const layers = adaptableLayers(graph);
  const tensorOf = (spec: WeightSpec): WeightTensor => graph.tensors.get(spec) as WeightTensor;
  const kernels = [...new Map([...layers.values()].map(({ spec, axis }) => [spec, axis]))];
  const names = kernels.map(([spec]) => tensorOf(spec).name);
  const selected = patterns && selectNames('model.lora.weights', patterns, names, 'kernel that can have an adapter');
  const targets = kernels.filter(([spec, axis]) => {
    const { name, shape, values, trainable } = tensorOf(spec);
    return !trainable && (selected?.has(name) ?? rank * (shape[axis] + values.length / shape[axis]) < values.length);
  });
  if (targets.length === 0) {
    throw new SteelyardError(
      `"model.lora" finds no frozen dense or convolution kernel that is larger than an adapter of rank ${rank}. ` +
        'Lower the rank, list fewer weights under "train", or remove "lora".',
    );
  }

  const specs = new Map(graph.weights.map((spec) => [spec, { ...spec, name: tensorOf(spec).name }]));
  const adapterSpecs: WeightSpec[] = [];
  const weights = [...model.weights];
  const adapters = new Map(
    targets.map(([spec, axis], index) => {
      const pair = newAdapter(tensorOf(spec), axis, rank, new Random(seed, 'adapter', index));
      weights.push(...pair);
      const nodes = pair.map(({ name, shape }) => {
        const own = { layer: spec.layer, role: 'adapter', name, shape, trainable: true };
        adapterSpecs.push(own);
        return createNode(spec.layer, { kind: 'weight', spec: own });
      });
      return [spec, nodes];
    }),
  );
  const scale = alpha / rank;
  const adapted = rebuildGraph(graph, [...specs.values(), ...adapterSpecs], (node, inputs) => {
    const { layer, operation } = node;
    if (operation.kind === 'weight')
      return createNode(layer, { ...operation, spec: specs.get(operation.spec) as WeightSpec });
    const source = layers.get(node);
    const adapter = source && adapters.get(source.spec);
    if (!adapter) return undefined;
    const [down, up] = adapterParameters(source, adapter);
    const scaled = scale === 1 ? up : createNode(layer, { kind: 'multiply' }, up, constantNode(layer, scale));
    const change = createNode(layer, { kind: 'dense' }, createNode(layer, operation, inputs[0], down), scaled);
    return createNode(layer, { kind: 'add' }, createNode(layer, operation, ...inputs), change);
  });
  const lora: z.output<typeof mergeSchema> = {
    base: model.topology,
    scale,
    adapted: targets.map(([spec, axis]) => ({ position: model.weights.indexOf(tensorOf(spec)), axis })),
  };
  return { topology: { ...serializeGraph(adapted), lora }, weights };
}

function merge(weight: WeightTensor, axis: number, scale: number, a: Float32Array, b: Float32Array): WeightTensor {
  const [outputs, inner] = [weight.shape[axis], sizeOf(weight.shape.slice(axis + 1))];
  const rank = b.length / outputs;
  const values = weight.values.slice();
  for (let at = 0, first = 0; at < values.length; first += rank * inner) {
    for (let output = 0; output < outputs; output++) {
      for (let i = 0; i < inner; i++) {
        let total = 0;
        for (let k = 0; k < rank; k++) total += a[first + k * inner + i] * b[k * outputs + output];
        values[at++] += scale * total;
      }
    }
  }
  return { ...weight, values };
}

/** The model as it was before it got adapters, if it has any, with their products added to its weights. */
export function mergeAdapters(model: ModelDefinition): ModelDefinition {
  if (model.topology.lora === undefined) return model;
  const { base, scale, adapted } = mergeSchema.parse(model.topology.lora);
  const weights = model.weights.slice(0, -2 * adapted.length);
  for (const [index, { position, axis }] of adapted.entries()) {
    const [a, b] = model.weights.slice(weights.length + 2 * index);
    weights[position] = merge(weights[position], axis, scale, a.values, b.values);
  }
  return { topology: base, weights };
}
