// Translates an ONNX graph into ours, operator by operator.
import { create } from '@bufbuild/protobuf';
import { type GraphProto, type ModelProto, type NodeProto, NodeProtoSchema, type TensorProto } from 'onnx-buf';
import { SteelyardError } from '../../../shared/errors.js';
import { sizeOf } from '../../../shared/math/shapes.js';
import type { ModelDefinition } from '../../../shared/model/definition.js';
import { createGraph, splitLogits } from '../../../shared/model/graph/graph.js';
import { createNode } from '../../../shared/model/graph/node.js';
import type { Graph, WeightSpec } from '../../../shared/model/graph/operations.js';
import { serializeGraph } from '../../../shared/model/graph/serialize.js';
import { printable, quoted, quotedList } from '../../../shared/text.js';
import { describeInput, fixedRows, inputValues, type ModelInput } from './inputs.js';
import { arrange } from './layout.js';
import { type ModelState, Operator } from './operator.js';
import { OPERATORS } from './operators/index.js';
import { readTensor } from './tensors.js';
import { batchOf, check, computed, MixesRows, rowShape, Unsupported, type Value } from './values.js';
import { findWeights, storedTensors } from './weights.js';

const FIRST_OPSET = 11;
const MAX_STORED_VALUES = 2 ** 28;
const MAX_LISTED_REFUSALS = 40;

interface Source {
  readonly opset: number;
  readonly nodes: readonly NodeProto[];
  readonly inputs: readonly ModelInput[];
  readonly output: string;
  readonly tensors: ReadonlyMap<string, TensorProto>;
  readonly specs: readonly WeightSpec[];
}

/** Everything in a model that the reader does not implement. */
export class UnsupportedModelError extends SteelyardError {
  readonly mixesRows: boolean;

  /** `refusals` has the names of the operators for each reason. */
  constructor(refusals: ReadonlyMap<string, readonly string[]>, mixesRows: boolean) {
    const lines = [...refusals].map(
      ([reason, names]) => `\n  ${printable(reason.slice(0, 200))}: ${quotedList(names, 2)}`,
    );
    const cure = mixesRows
      ? '\nEach row must be computed on its own, and the batch must be the first axis of every input (batch_first=True). ' +
        'If both hold, export with a fixed batch of 1.'
      : '';
    super(`The model uses what Steelyard does not support:${lines.slice(0, MAX_LISTED_REFUSALS).join('')}${cure}`);
    this.mixesRows = mixesRows;
  }
}

const isStandard = ({ domain }: { domain: string }): boolean => domain === '' || domain === 'ai.onnx';

/** The operators that `output` depends on. ONNX lists every operator after its inputs. */
function nodesFor(output: string, graph: GraphProto): NodeProto[] {
  const needed = new Set([output]);
  const isNeeded = ({ input, output }: NodeProto): boolean => {
    if (!output.some((name) => name !== '' && needed.has(name))) return false;
    for (const name of input) needed.add(name);
    return true;
  };
  return graph.node.toReversed().filter(isNeeded).reverse();
}

function apply(op: Operator): readonly Value[] {
  const outputs = [OPERATORS.get(op.proto.opType)?.(op) ?? []].flat();
  const extra = op.proto.output.findIndex((_, index) => index >= outputs.length && op.usesOutput(index));
  if (extra >= 0) throw new Unsupported(`output ${extra + 1} in use`);
  // An operator that passes a value on unchanged is not its origin.
  if (!op.inputs.includes(outputs[0])) op.model.origins.set(outputs[0], op);
  return outputs;
}

function translateGraph({ opset, nodes, inputs, output, tensors, specs }: Source, rows: number): Graph {
  const used = new Set([output, ...nodes.flatMap(({ input }) => input.filter(Boolean))]);
  const spent = { nodes: 0, 'computed constants': 0, 'stored constants': 0 };
  const model: ModelState = { opset, used, spent, origins: new Map(), views: new Map() };
  const { row, values } = inputValues(inputs, rows);
  for (const spec of specs) {
    const name = spec.name ?? '';
    values.set(name, computed(createNode(name, { kind: 'weight', spec }), spec.shape));
  }
  const lookUp = (name: string): Value => {
    const tensor = tensors.get(name);
    const value = values.get(name) ?? (tensor && readTensor(tensor));
    check(value, `nothing before it gives ${quoted(name)}`);
    values.set(name, value);
    return value;
  };

  const refusals = new Map<string, string[]>();
  /** The values that a refused operator would have given. */
  const unknown = new Set<string>();
  let mixesRows = false;
  for (const node of nodes.filter(({ output }) => !tensors.has(output[0]))) {
    const name = node.name || node.output[0];
    const refuse = (reason: string): void => {
      const names = refusals.get(reason) ?? [];
      names.push(name);
      refusals.set(reason, names);
    };
    let outputs: readonly Value[] = [];
    try {
      if (!isStandard(node)) refuse(`${node.domain}.${node.opType}`);
      else if (!OPERATORS.has(node.opType)) refuse(node.opType);
      else if (!node.input.some((input) => unknown.has(input))) {
        outputs = apply(
          new Operator(
            node,
            node.input.map((input) => (input ? lookUp(input) : undefined)),
            model,
          ),
        );
      }
    } catch (error) {
      if (!(error instanceof SteelyardError)) throw error;
      if (!(error instanceof Unsupported)) {
        const cause = error.message.replace(/^Layer .* is not valid: /, '').replace(/\.$/, '');
        throw new SteelyardError(`The model's ${node.opType} ${quoted(name)} is not valid: ${cause}.`);
      }
      refuse(`${node.opType} with ${error.message}`);
      mixesRows ||= error instanceof MixesRows;
    }
    for (const [index, name] of node.output.entries()) {
      if (index < outputs.length) values.set(name, outputs[index]);
      else if (name) unknown.add(name);
    }
  }
  if (refusals.size > 0) throw new UnsupportedModelError(refusals, mixesRows);

  check(values.has(output) || tensors.has(output), `Nothing in the model gives its output ${quoted(output)}.`);
  const result = lookUp(output);
  const [lengths, axis] = [rowShape(result), batchOf(result)?.axis ?? 0];
  const shape = lengths[axis] === 1 && lengths.length > 1 ? lengths.toSpliced(axis, 1) : lengths;
  const last = new Operator(create(NodeProtoSchema, { name: output }), [], model);
  return createGraph(row, splitLogits(arrange(last, result, undefined, shape.length > 0 ? shape : [1])), specs);
}

/**
 * A dynamic batch is read as two rows, which shows whether they stay apart. Where the file has the size 1 of its
 * example written into a shape, or the batch axis cannot be followed, one row alone is still what each row needs.
 */
function translateDynamic(source: Source): Graph {
  try {
    return translateGraph(source, 2);
  } catch (error) {
    if (!(error instanceof SteelyardError) || (error instanceof UnsupportedModelError && error.mixesRows)) throw error;
    return translateGraph(source, 1);
  }
}

export function translateModel({ graph, opsetImport }: ModelProto): ModelDefinition & { notes: string[] } {
  check(graph && graph.output.length > 0, 'The model has no output.');
  const opset = Number(opsetImport.find(isStandard)?.version ?? 0);
  check(opset >= FIRST_OPSET, `The model has opset ${opset}. Export it with opset_version=${FIRST_OPSET} or later.`);
  const tensors = storedTensors(graph);
  const size = [...tensors.values()].reduce((total, { dims }) => total + Math.abs(sizeOf(dims.map(Number))), 0);
  check(size <= MAX_STORED_VALUES, `The model has ${size} weights, and the limit is ${MAX_STORED_VALUES}.`);
  const inputs = graph.input.filter(({ name }) => !tensors.has(name)).map(describeInput);
  const rows = fixedRows(inputs);
  const output = graph.output[0].name;
  const nodes = nodesFor(output, graph);
  const { weights, notes } = findWeights(graph, nodes, tensors, rows);
  const specs = weights.map(({ name, shape, trainable }): WeightSpec => {
    const dot = name.lastIndexOf('.');
    return { layer: dot < 0 ? name : name.slice(0, dot), role: name.slice(dot + 1), name, shape, trainable };
  });
  const source = { opset, nodes, inputs, output, tensors, specs };
  const topology = serializeGraph(rows === undefined ? translateDynamic(source) : translateGraph(source, rows));
  const outputNote = `The model has ${graph.output.length} outputs, and only the first, ${quoted(output)}, is used.`;
  return { topology, weights, notes: graph.output.length > 1 ? [...notes, outputNote] : [...notes] };
}
