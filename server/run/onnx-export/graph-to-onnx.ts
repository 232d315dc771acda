import { create, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { TensorProto_DataType as DataType, ModelProtoSchema, type ValueInfoProtoSchema } from 'onnx-buf';
import { SteelyardError } from '../../../shared/errors.js';
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../../shared/model/definition.js';
import { matchWeights } from '../../../shared/model/graph/match-weights.js';
import type { Graph, GraphNode, WeightSpec } from '../../../shared/model/graph/operations.js';
import { loadGraph } from '../../../shared/model/parse-graph.js';
import { UnsupportedLayerError } from '../../../shared/model/unsupported.js';
import { quoted } from '../../../shared/text.js';
import { writeOperation } from './operators.js';
import { OnnxWriter } from './writer.js';

const IR_VERSION_OF_OPSET: Readonly<Record<number, bigint>> = { 17: 8n, 19: 9n };

function batchOf(name: string, shape: Shape): MessageInitShape<typeof ValueInfoProtoSchema> {
  const lengths = shape.map((length) => ({ value: { case: 'dimValue' as const, value: BigInt(length) } }));
  const dim = [{ value: { case: 'dimParam' as const, value: 'batch' } }, ...lengths];
  return { name, type: { value: { case: 'tensorType', value: { elemType: DataType.FLOAT, shape: { dim } } } } };
}

type Metadata = Readonly<Record<string, unknown>>;

/** ONNX's metadata is text, so each entry is stored as JSON. */
export function metadataEntries(metadata: Metadata): { key: string; value: string }[] {
  return Object.entries(metadata).map(([key, value]) => ({ key, value: JSON.stringify(value) }));
}

export async function modelToOnnx(
  { topology, weights }: ModelDefinition,
  metadata: Metadata = {},
): Promise<Uint8Array> {
  const graph = await loadGraph(topology).catch((error: unknown) => {
    if (!(error instanceof UnsupportedLayerError)) throw error;
    throw new SteelyardError(
      `Layer ${quoted(error.layer)} cannot be written as ONNX, because only TensorFlow.js runs it (${error.reason}). ` +
        "Use the run's model/model.json.",
    );
  });
  return graphToOnnx(graph, weights, metadata);
}

/**
 * An ONNX file from `input`, a batch of encoded rows, to `logits`, of shape [batch, outputs]. Its initializers have the
 * names and layouts of the model's weights.
 */
export function graphToOnnx(graph: Graph, modelWeights: ModelDefinition['weights'], metadata: Metadata): Uint8Array {
  const { nodes } = graph;
  const tensors = matchWeights(graph.weights, modelWeights);
  const out = new OnnxWriter();
  const weights = new Map<WeightSpec, string>();
  for (const { operation } of nodes) {
    if (operation.kind !== 'weight' || weights.has(operation.spec)) continue;
    const { name, shape, values } = tensors.get(operation.spec) as WeightTensor;
    weights.set(operation.spec, out.tensor(name, shape, values));
  }
  const input = out.uniqueName('input');
  const values = new Map<GraphNode, string>();
  const write = (node: GraphNode): string => {
    const { layer, operation, inputs, shape } = node;
    out.scope = layer;
    if (operation.kind === 'input') return input;
    if (operation.kind === 'weight') return weights.get(operation.spec) as string;
    if (operation.kind === 'constant') return out.tensor(`/${layer}/constant`, shape, operation.values);
    return writeOperation(
      out,
      node,
      inputs.map((source) => values.get(source) as string),
    );
  };
  for (const node of nodes) values.set(node, write(node));
  const last = nodes[nodes.length - 1];
  const outputs = sizeOf(last.shape);
  const logits = out.op('Reshape', [values.get(last) as string, out.integers(0, outputs)], {}, 'logits');

  const file = create(ModelProtoSchema, {
    irVersion: IR_VERSION_OF_OPSET[out.opset],
    opsetImport: [{ domain: '', version: BigInt(out.opset) }],
    producerName: 'Steelyard',
    metadataProps: metadataEntries(metadata),
    graph: {
      name: 'model',
      node: out.nodes,
      initializer: out.initializers,
      input: [batchOf(input, nodes[0].shape)],
      output: [batchOf(logits, [outputs])],
    },
  });
  return toBinary(ModelProtoSchema, file);
}
