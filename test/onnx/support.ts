import { join } from 'node:path';
import { create } from '@bufbuild/protobuf';
import {
  AttributeProto_AttributeType as AttributeType,
  ModelProtoSchema,
  type NodeProto,
  NodeProtoSchema,
  type TensorProto,
  ValueInfoProtoSchema,
} from 'onnx-buf';
import { readModelFile } from '../../server/run/model-file.js';
import { tensorProto } from '../../server/run/onnx-export/writer.js';
import { createNetwork } from '../../shared/engines/select.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { normals } from '../engine/support.js';
import { ROOT } from '../support/cli.js';

export const fixturePath = (file: string) => join(ROOT, 'test/models/onnx', file);

/** As a task reads it. */
export async function readFixture(name: string) {
  const { topology, weights, notes } = await readModelFile(fixturePath(`${name}.onnx`));
  return { model: markTrainable(topology, weights), notes };
}

export async function outputsOf(model: ModelDefinition, inputs: Float32Array) {
  const network = await createNetwork(model, { engine: 'wasm' });
  try {
    return (await network.outputs(flatWeights(model), { inputs })).slice();
  } finally {
    network.dispose();
  }
}

type Attribute = number | number[] | { t: TensorProto } | string;

export function node(
  opType: string,
  input: string[],
  output: string | string[],
  attributes: Record<string, Attribute> = {},
) {
  const fieldsOf = (value: Attribute) => {
    if (typeof value === 'string') return { type: AttributeType.STRING, s: new TextEncoder().encode(value) };
    if (typeof value === 'number') return { type: AttributeType.INT, i: BigInt(value) };
    return Array.isArray(value)
      ? { type: AttributeType.INTS, ints: value.map(BigInt) }
      : { type: AttributeType.TENSOR, ...value };
  };
  const attribute = Object.entries(attributes).map(([name, value]) => ({ name, ...fieldsOf(value) }));
  return create(NodeProtoSchema, { opType, input, output: [output].flat(), attribute });
}

export function floats(name: string, shape: number[], values: ArrayLike<number> = normals(sizeOf(shape), name)) {
  return tensorProto(name, shape, Float32Array.from(values));
}

export const integers = (name: string, ...values: number[]) =>
  tensorProto(name, [values.length], BigInt64Array.from(values, BigInt));

export function input(name: string, shape: readonly (number | string)[], elemType = 1) {
  const dim = shape.map((value) => ({
    value:
      typeof value === 'string'
        ? ({ case: 'dimParam', value } as const)
        : ({ case: 'dimValue', value: BigInt(value) } as const),
  }));
  return create(ValueInfoProtoSchema, {
    name,
    type: { value: { case: 'tensorType', value: { elemType, shape: { dim } } } },
  });
}

/** A model from "x" to "y". */
export function onnxModel(shape: (number | string)[], nodes: NodeProto[], initializer: TensorProto[] = [], opset = 17) {
  const graph = { name: 'test', input: [input('x', shape)], output: [{ name: 'y' }], node: nodes, initializer };
  return create(ModelProtoSchema, { irVersion: 8n, opsetImport: [{ version: BigInt(opset) }], graph });
}
