// Operators that make constants, read shapes, or move elements.
import { clip } from '../../../../shared/math/scalars.js';
import { type Shape, sameShape, sizeOf } from '../../../../shared/math/shapes.js';
import { sum } from '../../../../shared/math/vectors.js';
import { select } from '../arithmetic.js';
import {
  arrange,
  concatenate,
  expand,
  gather,
  offsetIn,
  perRow,
  reshape,
  slice,
  storedAxes,
  take,
  transpose,
} from '../layout.js';
import { checkShape, type Lowerings, type Operator } from '../operator.js';
import { readTensor, valueTypeOf } from '../tensors.js';
import {
  axisIn,
  type Constant,
  check,
  computed,
  integers,
  isConstant,
  range,
  scalar,
  stridesOf,
  Unsupported,
  type Value,
} from '../values.js';

function constant(op: Operator): Value {
  const [attribute] = op.proto.attribute;
  check(attribute, 'it has no value');
  if (attribute.t) return readTensor(attribute.t);
  if (attribute.name === 'value_float') return scalar(attribute.f);
  if (attribute.name === 'value_int') return scalar(Number(attribute.i), 'integer');
  if (attribute.name === 'value_floats') return { ...integers(attribute.floats), type: 'float' };
  if (attribute.name === 'value_ints') return integers(attribute.ints.map(Number));
  throw new Unsupported(`a ${attribute.name}`);
}

function required(op: Operator, name: string, index: number): number[] {
  const list = op.list(name, index);
  check(list?.every(Number.isInteger), `it lacks its ${name}`);
  return list ?? [];
}

function reshapeOperator(op: Operator): Value {
  const x = op.input(0);
  const target = required(op, 'shape', 1).map((length, axis) =>
    length === 0 && !op.int('allowzero', 0) ? x.shape[axis] : length,
  );
  const rest = sizeOf(x.shape) / sizeOf(target.filter((length) => length !== -1));
  return reshape(
    op,
    x,
    target.map((length) => (length === -1 ? rest : length)),
  );
}

function sliceOperator(op: Operator): Value {
  const [starts, ends] = [required(op, 'starts', 1), required(op, 'ends', 2)];
  const [axes, steps] = [op.list('axes', 3) ?? range(starts.length), op.list('steps', 4)];
  check(axes.length <= op.input(0).shape.length, 'it has too many axes');
  return axes.reduce((x, given, i) => {
    const [axis, step] = [axisIn(x.shape.length, given), steps?.[i] ?? 1];
    check(Number.isInteger(step) && step !== 0, `its step is ${step}`);
    const length = x.shape[axis];
    const [from, to] = [starts[i], ends[i]].map((at) => (at < 0 ? at + length : at));
    const start = clip(from, 0, step > 0 ? length : length - 1);
    const end = step > 0 ? clip(to, 0, length) : clip(to, -1, length - 1);
    return slice(op, x, axis, start, length && Math.max(0, Math.ceil((end - start) / step)), step);
  }, op.input(0));
}

function split(op: Operator): Value[] {
  const x = op.input(0);
  const axis = axisIn(x.shape.length, op.int('axis', 0));
  const [total, count] = [x.shape[axis], op.proto.output.length];
  const even = Math.ceil(total / count);
  const lengths = op.list('split', 1) ?? range(count).map((i) => clip(total - i * even, 0, even));
  check(
    sum(lengths) === total && lengths.every((length) => Number.isInteger(length) && length >= 0),
    'its parts do not fit its input',
  );
  let end = 0;
  return lengths.map((length) => {
    end += length;
    return slice(op, x, axis, end - length, length);
  });
}

/** The dynamo exporter's `split` and `chunk`. The sequence is the tensor itself, and its origin says how to cut it. */
function sequenceAt(op: Operator): Value {
  const x = op.input(0);
  const source = op.model.origins.get(x);
  if (source?.proto.opType !== 'SplitToSequence') throw new Unsupported('a sequence that is not from a split');
  const axis = axisIn(x.shape.length, source.int('axis', 0));
  const [total, given] = [x.shape[axis], source.constant(1, 'lengths')];
  const even = given?.data[0] ?? 1;
  const lengths = given?.shape.length
    ? given.data
    : op.tabulate('integer', [Math.ceil(total / even)], (i) => Math.min(even, total - i * even)).data;
  check(sum(lengths) === total, 'its parts do not fit its input');
  const index = indexIn(lengths.length, indicesOf(op).data[0]);
  const part = slice(op, x, axis, sum(lengths.subarray(0, index)), lengths[index]);
  return given || source.int('keepdims', 1) ? part : reshape(op, part, part.shape.toSpliced(axis, 1));
}

function indexIn(length: number, index: number): number {
  check(Number.isInteger(index) && index >= -length && index < length, `its index ${index} is out of range`);
  return index < 0 ? index + length : index;
}

function embedding(op: Operator, table: Value, ids: Value): Value {
  const entry = table.shape.slice(1);
  const kernel = arrange(op, table, undefined, [table.shape[0], sizeOf(entry)]);
  return perRow(op, [ids], ([row]) => {
    const axes = storedAxes(row, row.shape.length > 0 && sizeOf(row.shape) === 1 ? 0 : undefined);
    const node = op.node({ kind: 'embedding' }, arrange(op, row, axes), kernel);
    const shape = [...row.shape, ...entry];
    checkShape(shape);
    return computed(node, shape, [...axes, ...range(entry.length, row.shape.length)], table.type);
  });
}

function gatherOperator(op: Operator): Value {
  const [x, indices] = [op.input(0), op.input(1)];
  const axis = axisIn(x.shape.length, op.int('axis', 0));
  if (!isConstant(indices) && axis === 0 && (isConstant(x) || !x.node.batched)) return embedding(op, x, indices);
  const { shape, data } = indicesOf(op);
  const resolved = op.tabulate('integer', [data.length], (i) => indexIn(x.shape[axis], data[i]));
  return reshape(op, take(op, x, axis, resolved.data), x.shape.toSpliced(axis, 1, ...shape));
}

function indicesOf(op: Operator): Constant {
  const indices = op.constant(1, 'indices');
  check(indices, 'it lacks its indices');
  return indices;
}

function gatherElements(op: Operator): Value {
  const [x, { shape, data }] = [op.input(0), indicesOf(op)];
  const axis = axisIn(x.shape.length, op.int('axis', 0));
  check(
    shape.length === x.shape.length && shape.every((length, i) => i === axis || length <= x.shape[i]),
    'its indices do not fit',
  );
  const strides = stridesOf(x.shape);
  const offset = offsetIn(shape, strides.with(axis, 0));
  return gather(
    op,
    x,
    op.tabulate('integer', shape, (i) => offset(i) + indexIn(x.shape[axis], data[i]) * strides[axis]),
  );
}

function gatherNd(op: Operator): Value {
  const [x, { shape, data }] = [op.input(0), indicesOf(op)];
  const [shared, depth] = [op.int('batch_dims', 0), shape.at(-1) ?? 0];
  const fits = shared >= 0 && shared < shape.length && depth > 0 && shared + depth <= x.shape.length;
  check(fits && sameShape(shape.slice(0, shared), x.shape.slice(0, shared)), 'its indices do not fit');
  const [strides, entry] = [stridesOf(x.shape), x.shape.slice(shared + depth)];
  const [inner, perBlock, block] = [entry, shape.slice(shared, -1), x.shape.slice(shared)].map(sizeOf);
  const source = (i: number): number => {
    const tuple = Math.floor(i / inner);
    let position = Math.floor(tuple / perBlock) * block + (i % inner);
    for (let k = 0; k < depth; k++)
      position += indexIn(x.shape[shared + k], data[tuple * depth + k]) * strides[shared + k];
    return position;
  };
  return gather(op, x, op.tabulate('integer', [...shape.slice(0, -1), ...entry], source));
}

function tile(op: Operator): Value {
  const repeats = required(op, 'repeats', 1);
  check(repeats.length === op.input(0).shape.length, 'its repeats do not fit its input');
  return repeats.reduce((x, count, axis) => {
    const length = x.shape[axis];
    return take(op, x, axis, op.tabulate('integer', [length * count], (i) => i % length).data);
  }, op.input(0));
}

export const SHAPES: Lowerings = {
  Constant: constant,
  ConstantOfShape(op) {
    const tensor = op.attribute('value')?.t;
    const { type, data } = tensor ? readTensor(tensor) : scalar(0);
    return op.tabulate(type, required(op, 'shape', 0), () => data[0]);
  },
  EyeLike(op) {
    const [{ type, shape }, diagonal] = [op.input(0), op.int('k', 0)];
    check(shape.length === 2, 'its input is no matrix');
    const element = (i: number): number => Number((i % shape[1]) - Math.floor(i / shape[1]) === diagonal);
    return op.tabulate(op.attribute('dtype') ? valueTypeOf(op.int('dtype', 0)) : type, shape, element);
  },
  Range(op) {
    const [start, limit, delta] = range(3).map((index) => op.constant(index, 'bounds')?.data[0] ?? NaN);
    return op.tabulate(op.input(0).type, [Math.max(0, Math.ceil((limit - start) / delta))], (i) => start + i * delta);
  },
  Shape: (op) => integers(op.input(0).shape.slice(op.int('start', 0), op.int('end', Infinity))),
  Size: (op) => scalar(sizeOf(op.input(0).shape), 'integer'),
  Reshape: reshapeOperator,
  Flatten(op) {
    const [x, axis] = [op.input(0), op.int('axis', 1)];
    return reshape(op, x, [sizeOf(x.shape.slice(0, axis)), sizeOf(x.shape.slice(axis))]);
  },
  Squeeze(op) {
    const x = op.input(0);
    const axes = op.list('axes', 1)?.map((axis) => axisIn(x.shape.length, axis));
    return reshape(
      op,
      x,
      x.shape.filter((length, axis) => (axes ? !axes.includes(axis) : length !== 1)),
    );
  },
  Unsqueeze(op) {
    const [x, given] = [op.input(0), required(op, 'axes', 1)];
    checkShape([...x.shape, ...given.map(() => 1)]);
    const axes = given.map((axis) => axisIn(x.shape.length + given.length, axis)).sort((a, b) => a - b);
    return reshape(
      op,
      x,
      axes.reduce((shape: Shape, axis) => shape.toSpliced(axis, 0, 1), x.shape),
    );
  },
  Transpose: (op) => transpose(op, op.input(0), op.ints('perm') ?? range(op.input(0).shape.length).reverse()),
  Concat: (op) => concatenate(op, op.allInputs(), axisIn(op.input(0).shape.length, op.int('axis', 0))),
  Expand: (op) => expand(op, op.input(0), required(op, 'shape', 1)),
  Tile: tile,
  Slice: sliceOperator,
  Split: split,
  SplitToSequence: (op) => ({ ...op.input(0) }),
  SequenceAt: sequenceAt,
  Gather: gatherOperator,
  GatherElements: gatherElements,
  GatherND: gatherNd,
  Trilu(op) {
    const x = op.input(0);
    const [shape, diagonal, isUpper] = [
      x.shape.slice(-2),
      op.constant(1, 'a diagonal')?.data[0] ?? 0,
      op.int('upper', 1),
    ];
    check(shape.length === 2, 'its input is no matrix');
    const keeps = (i: number): number => {
      const above = (i % shape[1]) - Math.floor(i / shape[1]) - diagonal;
      return Number(isUpper ? above >= 0 : above <= 0);
    };
    return select(op, op.tabulate('boolean', shape, keeps), x, scalar(0, x.type));
  },
};
