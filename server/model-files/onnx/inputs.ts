// The inputs of an ONNX graph, as parts of one row.
import type { ValueInfoProto } from 'onnx-buf';
import { SteelyardError } from '../../../shared/errors.js';
import { type Shape, sizeOf } from '../../../shared/math/shapes.js';
import { createNode } from '../../../shared/model/graph/node.js';
import type { GraphNode } from '../../../shared/model/graph/operations.js';
import { quoted } from '../../../shared/text.js';
import { valueTypeOf } from './tensors.js';
import { computed, MAX_RANK, Unsupported, type Value, type ValueType, withBatch } from './values.js';

export interface ModelInput {
  readonly name: string;
  readonly type: ValueType;
  /** With 1 for the batch. */
  readonly shape: Shape;
  readonly batchAxis: number;
  /** Absent where the batch is dynamic. */
  readonly rows?: number;
}

export function describeInput({ name, type }: ValueInfoProto): ModelInput {
  const subject = `The model's input ${quoted(name)}`;
  const tensor = type?.value.case === 'tensorType' ? type.value.value : undefined;
  const axes = tensor?.shape?.dim.map(({ value }) => value) ?? [];
  if (!tensor || axes.length === 0 || axes.length > MAX_RANK) {
    throw new SteelyardError(`${subject} must be a tensor with a batch axis and at most ${MAX_RANK} axes.`);
  }
  const lengths = axes.map(({ value }) => (typeof value === 'bigint' && value > 0 ? Number(value) : undefined));
  const batchAxis = Math.max(
    0,
    axes.findIndex(({ value }) => typeof value === 'string' && /batch/i.test(value)),
  );
  const dynamic = lengths.findIndex((length, axis) => length === undefined && axis !== batchAxis);
  if (dynamic >= 0) {
    const { value } = axes[dynamic];
    const axis = typeof value === 'string' && /^\w{1,80}$/.test(value) ? value : undefined;
    const fix = axis ? `--dim_param ${axis} --dim_value LENGTH` : '--input_name NAME --input_shape 1,LENGTH,...';
    throw new SteelyardError(
      `${subject} has no fixed length along axis ${dynamic}, and only the batch may vary. Export it with only the ` +
        `batch dynamic, or run: python -m onnxruntime.tools.make_dynamic_shape_fixed ${fix} IN.onnx OUT.onnx`,
    );
  }
  const shape = lengths.map((length, axis) => (axis === batchAxis ? 1 : (length ?? 1)));
  try {
    return { name, type: valueTypeOf(tensor.elemType), shape, batchAxis, rows: lengths[batchAxis] };
  } catch (error) {
    throw error instanceof Unsupported
      ? new SteelyardError(`${subject} has ${error.message}, which is not supported.`)
      : error;
  }
}

/** The size of the batch, unless it is dynamic. */
export function fixedRows(inputs: readonly ModelInput[]): number | undefined {
  if (inputs.length === 0) throw new SteelyardError('The model has no input.');
  const [first, ...others] = inputs.filter(({ rows }) => rows !== undefined);
  const other = others.find(({ rows }) => rows !== first.rows);
  if (!other) return first?.rows;
  throw new SteelyardError(
    `The first axis of every input must be the batch, but ${quoted(first.name)} has ${first.rows} rows ` +
      `and ${quoted(other.name)} has ${other.rows}.`,
  );
}

/** The graph's one input node, and each of the file's inputs as a part of it. */
export function inputValues(
  inputs: readonly ModelInput[],
  rows: number,
): { row: GraphNode; values: Map<string, Value> } {
  const size = inputs.reduce((total, { shape }) => total + sizeOf(shape), 0);
  const own = inputs[0].shape.toSpliced(inputs[0].batchAxis, 1);
  const row = createNode('input', { kind: 'input', shape: inputs.length === 1 && own.length > 0 ? own : [size] });
  const values = new Map<string, Value>();
  let start = 0;
  for (const { name, type, shape, batchAxis } of inputs) {
    const length = sizeOf(shape);
    const node = inputs.length === 1 ? row : createNode(name, { kind: 'slice', axis: 0, start, length, step: 1 }, row);
    const batch = rows > 1 ? { axis: batchAxis, outer: 1, rows } : undefined;
    values.set(name, withBatch(computed(node, shape, undefined, type), batch));
    start += length;
  }
  return { row, values };
}
