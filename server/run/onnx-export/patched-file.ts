// A run from an ONNX file gives that file back with the trained weights, so that its inputs and outputs stay as they were.
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import {
  TensorProto_DataType as DataType,
  type GraphProto,
  type ModelProto,
  ModelProtoSchema,
  StringStringEntryProtoSchema,
  type TensorShapeProto_Dimension,
  type ValueInfoProto,
} from 'onnx-buf';
import { SteelyardError } from '../../../shared/errors.js';
import { sameShape, sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition } from '../../../shared/model/definition.js';
import type { Graph } from '../../../shared/model/graph/operations.js';
import { loadGraph } from '../../../shared/model/parse-graph.js';
import { loadExternalData, readModelProto } from '../../model-files/onnx/file.js';
import { translateModel } from '../../model-files/onnx/translate.js';
import { storedTensors } from '../../model-files/onnx/weights.js';
import type { OnnxFileWriter } from '../model-file.js';
import { graphToOnnx, metadataEntries } from './graph-to-onnx.js';
import { tensorProto } from './writer.js';

function axesOf({ type }: ValueInfoProto): TensorShapeProto_Dimension[] {
  return (type?.value.case === 'tensorType' && type.value.value.shape?.dim) || [];
}

function outputSizeOf({ nodes }: Graph): number {
  return sizeOf(nodes[nodes.length - 1].shape);
}

/** Gives each stored tensor an initializer of its own, since training parts those that the exporter found equal. */
function separateAliases(graph: GraphProto): void {
  const tensors = storedTensors(graph);
  graph.initializer = [...tensors].map(([name, tensor]) => ({ ...tensor, name }));
  graph.node = graph.node.filter(({ output }) => !tensors.has(output[0]));
}

function setWeights(graph: GraphProto, weights: ModelDefinition['weights']): void {
  const tensors = new Map(weights.map(({ name, shape, values }) => [name, tensorProto(name, shape, values)]));
  graph.initializer = graph.initializer.map((tensor) => tensors.get(tensor.name) ?? tensor);
}

/** Corrects the shapes that the file declares for a head that had `before` outputs. */
function declareNewHead(graph: GraphProto, before: number, after: number): void {
  graph.valueInfo = [];
  const classes = axesOf(graph.output[0]).find(({ value }, axis) => axis > 0 && value.value === BigInt(before));
  if (classes) classes.value = { case: 'dimValue', value: BigInt(after) };
  // Older files list their initializers as inputs too.
  for (const input of graph.input) {
    const dims = graph.initializer.find(({ name }) => name === input.name)?.dims ?? [];
    for (const [axis, dim] of axesOf(input).slice(0, dims.length).entries()) {
      dim.value = { case: 'dimValue', value: dims[axis] };
    }
  }
}

/** Puts the model's weights into the file. Returns false if the file would then not be that model. */
async function adapt(file: ModelProto, { weights }: ModelDefinition, wanted: Graph): Promise<boolean> {
  const graph = file.graph as GraphProto;
  separateAliases(graph);
  const stored = new Map(graph.initializer.map((tensor) => [tensor.name, tensor]));
  if (weights.some(({ name }) => stored.get(name)?.dataType !== DataType.FLOAT)) return false;
  if (weights.every(({ name, shape }) => sameShape(shape, stored.get(name)?.dims.map(Number) ?? []))) return true;
  try {
    const before = await loadGraph(translateModel(file).topology);
    setWeights(graph, weights);
    declareNewHead(graph, outputSizeOf(before), outputSizeOf(wanted));
    // A reshape after the head may spell the old number of classes out.
    const after = await loadGraph(translateModel(file).topology);
    return outputSizeOf(after) === outputSizeOf(wanted) && after.finalActivation === wanted.finalActivation;
  } catch (error) {
    if (error instanceof SteelyardError) return false;
    throw error;
  }
}

/** Reads the file now, since it may be gone when the run ends, and keeps it without its weights. */
export async function openOnnxFile(
  path: string,
  model: ModelDefinition,
  onNote?: (note: string) => void,
): Promise<OnnxFileWriter> {
  const file = await readModelProto(path);
  await loadExternalData(file, path);
  const graph = await loadGraph(model.topology);
  if (!(await adapt(file, model, graph))) {
    onNote?.(
      'The ONNX file cannot hold the trained weights as it is, so model/model.onnx will be what `steelyard export` ' +
        'writes. Its weights keep their names and layouts.',
    );
    return (weights, metadata) => graphToOnnx(graph, weights, metadata);
  }
  const placeholders = model.weights.map((tensor) => ({ ...tensor, values: new Float32Array() }));
  setWeights(file.graph as GraphProto, placeholders);
  return templateWriter(toBinary(ModelProtoSchema, file));
}

function templateWriter(template: Uint8Array): OnnxFileWriter {
  return (weights, metadata) => {
    const file = fromBinary(ModelProtoSchema, template);
    setWeights(file.graph as GraphProto, weights);
    file.metadataProps = [
      ...file.metadataProps.filter(({ key }) => !Object.hasOwn(metadata, key)),
      ...metadataEntries(metadata).map((entry) => create(StringStringEntryProtoSchema, entry)),
    ];
    return toBinary(ModelProtoSchema, file);
  };
}
