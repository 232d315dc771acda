import { create } from '@bufbuild/protobuf';
import {
  type AttributeProto,
  AttributeProtoSchema,
  AttributeProto_AttributeType as AttributeType,
  TensorProto_DataType as DataType,
  type NodeProto,
  NodeProtoSchema,
  type TensorProto,
  TensorProtoSchema,
} from 'onnx-buf';
import type { Shape } from '../../../shared/math/shapes.js';

/** A bare number is an integer. */
export type Attributes = Readonly<Record<string, number | readonly number[] | { readonly float: number }>>;

function attribute([name, value]: [string, Attributes[string]]): AttributeProto {
  if (typeof value === 'number')
    return create(AttributeProtoSchema, { name, type: AttributeType.INT, i: BigInt(value) });
  if ('float' in value) return create(AttributeProtoSchema, { name, type: AttributeType.FLOAT, f: value.float });
  return create(AttributeProtoSchema, { name, type: AttributeType.INTS, ints: value.map(BigInt) });
}

export function tensorProto(name: string, shape: Shape, values: Float32Array | BigInt64Array): TensorProto {
  return create(TensorProtoSchema, {
    name,
    dims: shape.map(BigInt),
    dataType: values instanceof Float32Array ? DataType.FLOAT : DataType.INT64,
    rawData: new Uint8Array(values.buffer as ArrayBuffer, values.byteOffset, values.byteLength),
  });
}

/** Collects the nodes and initializers of an ONNX graph. Every method returns the name of the value that it made. */
export class OnnxWriter {
  readonly nodes: NodeProto[] = [];
  readonly initializers: TensorProto[] = [];
  /** Raised by an operator that needs a later one. */
  opset = 17;
  /** The layer that is being written, after which values are named. */
  scope = '';
  private readonly uses: Map<string, number> = new Map();
  private readonly constants: Map<string, string> = new Map();

  /** `wanted`, with a number added if it is taken. */
  uniqueName(wanted: string): string {
    const earlier = this.uses.get(wanted) ?? 0;
    this.uses.set(wanted, earlier + 1);
    return earlier === 0 ? wanted : this.uniqueName(`${wanted}_${earlier}`);
  }

  tensor(wanted: string, shape: Shape, values: Float32Array | BigInt64Array): string {
    const name = this.uniqueName(wanted);
    this.initializers.push(tensorProto(name, shape, values));
    return name;
  }

  float(value: number): string {
    return this.constant(`float ${value}`, [], Float32Array.of(value));
  }

  integers(...values: number[]): string {
    return this.constant(`integers ${values}`, [values.length], BigInt64Array.from(values, BigInt));
  }

  op(
    opType: string,
    input: readonly string[],
    attributes: Attributes = {},
    wanted = `/${this.scope}/${opType}`,
  ): string {
    const name = this.uniqueName(wanted);
    const node = {
      name,
      opType,
      input: [...input],
      output: [name],
      attribute: Object.entries(attributes).map(attribute),
    };
    this.nodes.push(create(NodeProtoSchema, node));
    return name;
  }

  private constant(key: string, shape: Shape, values: Float32Array | BigInt64Array): string {
    const name = this.constants.get(key) ?? this.tensor('/constant', shape, values);
    this.constants.set(key, name);
    return name;
  }
}
