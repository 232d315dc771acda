import type { AttributeProto, NodeProto } from 'onnx-buf';
import { SteelyardError } from '../../../shared/errors.js';
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import { createNode } from '../../../shared/model/graph/node.js';
import type { GraphNode, Operation } from '../../../shared/model/graph/operations.js';
import { type Constant, check, isConstant, MAX_RANK, Unsupported, type Value, type ValueType } from './values.js';

/** A few bytes can ask for any amount of work, so the work for one model is bounded. */
const LIMITS = { nodes: 2 ** 17, 'computed constants': 2 ** 25, 'stored constants': 2 ** 22 };

/** Gives an operator's outputs, or its only one. */
export type Lowering = (op: Operator) => Value | readonly Value[];
export type Lowerings = Readonly<Record<string, Lowering>>;

/** What the operators of one model share. */
export interface ModelState {
  readonly opset: number;
  readonly spent: Record<keyof typeof LIMITS, number>;
  /** The names of the values that something reads. */
  readonly used: ReadonlySet<string>;
  /** The operator that made each value, for recognizing functions that an exporter took apart. */
  readonly origins: Map<Value, Operator>;
  /** The reshapes and transpositions of each node, so that its readers share them. */
  readonly views: Map<GraphNode, Map<string, GraphNode>>;
}

/** One node of an ONNX graph while it is translated: its inputs, its attributes, and the means to make nodes. */
export class Operator {
  readonly name: string;

  constructor(
    readonly proto: NodeProto,
    readonly inputs: readonly (Value | undefined)[],
    readonly model: ModelState,
  ) {
    this.name = proto.name || proto.output[0] || proto.opType;
  }

  input(index: number): Value {
    const value = this.inputs[index];
    check(value, `it lacks input ${index + 1}`);
    return value;
  }

  allInputs(): Value[] {
    return [this.input(0), ...this.inputs.slice(1).map((_, index) => this.input(index + 1))];
  }

  /** An optional input that must be known while reading. */
  constant(index: number, meaning: string): Constant | undefined {
    const value = this.inputs[index];
    if (value === undefined || isConstant(value)) return value;
    throw new Unsupported(`${meaning} computed from the input or from weights`);
  }

  /** A list that older opsets have as an attribute, and newer ones as an input. */
  list(name: string, index: number): number[] | undefined {
    const data = this.constant(index, name)?.data;
    if (data === undefined) return this.ints(name);
    check(data.length <= LIMITS.nodes, `its ${name} are too many`);
    return [...data];
  }

  attribute(name: string): AttributeProto | undefined {
    return this.proto.attribute.find((attribute) => attribute.name === name);
  }

  int(name: string, fallback: number): number {
    return Number(this.attribute(name)?.i ?? fallback);
  }

  ints(name: string): number[] | undefined {
    return this.attribute(name)?.ints.map(Number);
  }

  float(name: string, fallback: number): number {
    const value = this.attribute(name)?.f ?? fallback;
    check(Number.isFinite(value), `its ${name} is ${value}`);
    return value;
  }

  choice<Choice extends string>(name: string, ...choices: Choice[]): Choice {
    const bytes = this.attribute(name)?.s;
    const given = bytes ? new TextDecoder().decode(bytes.subarray(0, 40)) : choices[0];
    const choice = choices.find((candidate) => candidate === given);
    if (choice === undefined) throw new Unsupported(`the ${name} ${given}`);
    return choice;
  }

  usesOutput(index: number): boolean {
    return this.model.used.has(this.proto.output[index]);
  }

  spend(resource: keyof typeof LIMITS, amount: number): void {
    this.model.spent[resource] += amount;
    if (this.model.spent[resource] <= LIMITS[resource]) return;
    throw new SteelyardError(`the model needs more than ${LIMITS[resource]} ${resource}`);
  }

  node(operation: Operation, ...inputs: readonly GraphNode[]): GraphNode {
    this.spend('nodes', 1);
    return createNode(this.name, operation, ...inputs);
  }

  /** A constant with `element(i)` at each position. */
  tabulate(type: ValueType, shape: Shape, element: (index: number) => number): Constant {
    checkShape(shape);
    this.spend('computed constants', sizeOf(shape));
    const data = new Float64Array(sizeOf(shape));
    for (let i = 0; i < data.length; i++) data[i] = element(i);
    return { type, shape, data };
  }
}

export function checkShape(shape: Shape): void {
  if (shape.length > MAX_RANK) throw new Unsupported(`more than ${MAX_RANK} axes`);
  const isPossible = shape.every((length) => Number.isInteger(length) && length >= 0 && length < 2 ** 31);
  check(isPossible, `it gives the shape [${shape}]`);
}
