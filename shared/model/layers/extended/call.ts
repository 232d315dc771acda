import { isRecord } from '../../../guards.js';
import { type Shape, sameShape, sizeOf } from '../../../math/shapes.js';
import { checkNodeSize } from '../../graph/graph.js';
import { constantNode, createNode } from '../../graph/node.js';
import type { GraphNode, Operation, SmoothFunction } from '../../graph/operations.js';
import type { LayerConfig } from '../config.js';
import type { LayerCall } from '../parsers.js';

/** Who wrote the topology. They differ in what a mask does. */
export type Dialect = 'tfjs' | 'keras2' | 'keras3';

export interface ExtendedCall extends LayerCall {
  readonly dialect: Dialect;
  readonly ops: NodeBuilder;
  /** One for each input: 0 at padding and 1 elsewhere, in the input's shape without its last axis. */
  readonly masks: readonly (GraphNode | undefined)[];
  /** False where the layer, or a model around it, is called with `training=False`. */
  readonly mayTrain: boolean;
  /** Reads a keyword argument of the call. Those that nothing reads are refused. */
  argument(key: string): unknown;
  maskOf(node: GraphNode): GraphNode | undefined;
  /** Parses a wrapped layer. Its weights belong to the wrapper, and their roles start with `prefix`. */
  parseInner(config: LayerConfig, input: GraphNode, prefix: string, mask?: GraphNode): GraphNode;
}

export interface MaskedNode {
  readonly output: GraphNode;
  readonly mask: GraphNode | undefined;
}

/** A parser that returns a bare node leaves it to the kind of layer whether its input's mask is handed on. */
export type ExtendedParser = (call: ExtendedCall) => GraphNode | MaskedNode;
export type ParserTable = Readonly<Record<string, ExtendedParser>>;

/** A call's arguments are nodes, lists and plain values: the container refuses any other object. */
export function isNode(value: unknown): value is GraphNode {
  return isRecord(value);
}

/** A keyword argument that is another layer's output, if it is given. */
export function nodeArgument(call: ExtendedCall, key: string): GraphNode | undefined {
  const value = call.argument(key);
  return value === undefined || isNode(value) ? value : call.config.invalid(`its ${key} is not the output of a layer`);
}

type Operand = GraphNode | number;

/** Makes the nodes of one layer. A number stands for a constant. */
export class NodeBuilder {
  constructor(private readonly layer: string) {}

  node(operation: Operation, ...inputs: Operand[]): GraphNode {
    const nodes = inputs.map((input) => (typeof input === 'number' ? this.filled(input) : input));
    return checkNodeSize(createNode(this.layer, operation, ...nodes));
  }

  filled(value: number, shape: Shape = []): GraphNode {
    return constantNode(this.layer, value, shape);
  }

  constant(shape: Shape, valueAt: (index: number) => number): GraphNode {
    return this.node({ kind: 'constant', shape, values: new Float32Array(sizeOf(shape)).map((_, i) => valueAt(i)) });
  }

  add(...terms: Operand[]): GraphNode {
    return this.node({ kind: 'add' }, ...terms);
  }

  subtract(a: Operand, b: Operand): GraphNode {
    return this.add(a, typeof b === 'number' ? -b : this.multiply(b, -1));
  }

  multiply(a: Operand, b: Operand): GraphNode {
    return this.node({ kind: 'multiply' }, a, b);
  }

  divide(a: Operand, b: Operand): GraphNode {
    return this.multiply(a, typeof b === 'number' ? 1 / b : this.smooth('reciprocal', b));
  }

  /** Of equal values the first gets the gradient, here and in `minimum`. */
  maximum(a: Operand, b: Operand): GraphNode {
    return this.select(this.node({ kind: 'greater' }, b, a), b, a);
  }

  minimum(a: Operand, b: Operand): GraphNode {
    return this.select(this.node({ kind: 'greater' }, a, b), b, a);
  }

  select(condition: GraphNode, a: Operand, b: Operand): GraphNode {
    return this.node({ kind: 'select' }, condition, a, b);
  }

  notEqual(a: Operand, b: Operand): GraphNode {
    return this.select(this.node({ kind: 'equal' }, a, b), 0, 1);
  }

  isPositive(x: GraphNode): GraphNode {
    return this.node({ kind: 'greater' }, x, 0);
  }

  smooth(activation: SmoothFunction, x: GraphNode): GraphNode {
    return this.node({ kind: 'smooth', activation }, x);
  }

  rectify(x: GraphNode, leak = 0, cap = Infinity): GraphNode {
    return this.node({ kind: 'rectifier', leak, cap }, x);
  }

  /** The axis stays, with length 1. */
  sum(x: GraphNode, axis: number): GraphNode {
    return this.node({ kind: 'sum', axis }, x);
  }

  reshape(x: GraphNode, shape: Shape): GraphNode {
    return sameShape(x.shape, shape) ? x : this.node({ kind: 'reshape', shape }, x);
  }

  /** Adds an axis of length 1, by default at the end. */
  expand(x: GraphNode, axis: number = x.shape.length): GraphNode {
    return this.reshape(x, x.shape.toSpliced(axis, 0, 1));
  }

  transpose(x: GraphNode, order: readonly number[]): GraphNode {
    return sameShape(order, [...x.shape.keys()]) ? x : this.node({ kind: 'transpose', order }, x);
  }

  slice(x: GraphNode, axis: number, start: number, length = 1, step = 1): GraphNode {
    return length === x.shape[axis] && start === 0 && step === 1
      ? x
      : this.node({ kind: 'slice', axis, start, length, step }, x);
  }

  /** Reverses the first axis. */
  reverse(x: GraphNode): GraphNode {
    return this.slice(x, 0, x.shape[0] - 1, x.shape[0], -1);
  }

  concatenate(parts: readonly GraphNode[], axis: number): GraphNode {
    return this.node({ kind: 'concatenate', axis }, ...parts);
  }

  /** Dropout's factors for each row of x, in a shape that broadcasts to that of x. */
  dropoutFactors(x: GraphNode, shape: Shape, rate: number, site: string): GraphNode {
    // A constant would be shared by all rows, so the ones are made from an element of the row.
    const one = this.select(this.isPositive(this.slice(this.reshape(x, [sizeOf(x.shape)]), 0, 0)), 1, 1);
    return this.node({ kind: 'dropout', rate, site }, this.node({ kind: 'broadcast', shape }, one));
  }
}

/** A dropout rate, or 0 where the call may not train. */
export function dropoutRate({ config, mayTrain }: ExtendedCall, key: string): number {
  // Masks follow the batch's seed, so the layer's own has no part in them.
  config.get('seed');
  const rate = config.number(key, 0);
  if (rate < 0 || rate >= 1) config.refuse(key);
  return mayTrain ? rate : 0;
}
