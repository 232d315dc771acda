// Matrix products, and attention.
import { sizeOf } from '../../../../shared/math/shapes.js';
import { add, affine, select } from '../arithmetic.js';
import {
  arrange,
  checkWithinRow,
  commonShape,
  expand,
  perRow,
  reshape,
  storedAxes,
  take,
  transpose,
  withRank,
} from '../layout.js';
import type { Lowerings, Operator } from '../operator.js';
import {
  axisIn,
  batchOf,
  check,
  computed,
  isConstant,
  MixesRows,
  range,
  rowOf,
  scalar,
  Unsupported,
  type Value,
  withBatch,
} from '../values.js';
import { softmaxAlong } from './normalization.js';

/** The product of two tensors of one row, which have the same rank. */
function rowProduct(op: Operator, a: Value, b: Value): Value {
  const last = a.shape.length - 1;
  const leading = commonShape([a.shape.slice(0, -2), b.shape.slice(0, -2)]);
  const shape = [...leading, a.shape[last - 1], b.shape[last]];
  if (sizeOf(b.shape.slice(0, -2)) === 1 && (isConstant(b) || !b.node.batched)) {
    const axes = [...storedAxes(a).filter((axis) => axis !== last), last];
    const node = op.node({ kind: 'dense' }, arrange(op, a, axes), arrange(op, b, [last - 1, last]));
    return computed(node, shape, axes);
  }
  const axes = [...range(last - 1).filter((axis) => leading[axis] !== 1), last - 1, last];
  const nodes = [a, b].map((factor) => arrange(op, expand(op, factor, [...leading, 1, 1]), axes));
  return computed(op.node({ kind: 'matmul' }, ...nodes), shape, axes);
}

/** As NumPy's `matmul`. */
export function matrixProduct(op: Operator, left: Value, right: Value): Value {
  if (left.shape.length === 1 && right.shape.length > 0) {
    const product = matrixProduct(op, withRank(op, left, 2), right);
    return reshape(op, product, product.shape.toSpliced(right.shape.length > 1 ? -2 : -1, 1));
  }
  if (right.shape.length === 1) {
    const product = matrixProduct(op, left, reshape(op, right, [right.shape[0], 1]));
    return reshape(op, product, product.shape.slice(0, -1));
  }
  const fits = left.shape.length > 1 && left.shape.at(-1) === right.shape.at(-2);
  check(fits, `it cannot multiply [${left.shape}] by [${right.shape}]`);
  const rank = Math.max(left.shape.length, right.shape.length);
  const [a, b] = [left, right].map((factor) => withRank(op, factor, rank));
  checkWithinRow(a, [rank - 1]);
  checkWithinRow(b, [rank - 2]);
  const batches = [a, b].flatMap((factor) => batchOf(factor) ?? []);
  if (batches.every(({ axis }) => axis < rank - 2)) return perRow(op, [a, b], ([x, y]) => rowProduct(op, x, y));
  if (batches.length > 1) throw new MixesRows();
  return withBatch(rowProduct(op, rowOf(a), rowOf(b)), batches[0]);
}

function gemm(op: Operator): Value {
  const [a, b] = ['transA', 'transB'].map((name, i) => transpose(op, op.input(i), op.int(name, 0) ? [1, 0] : [0, 1]));
  const product = affine(op, matrixProduct(op, a, b), op.float('alpha', 1));
  const bias = op.inputs[2];
  return bias ? add(op, product, affine(op, bias, op.float('beta', 1))) : product;
}

function attention(op: Operator): Value {
  if (op.inputs.slice(4).some(Boolean)) throw new Unsupported('a cache of keys and values');
  if (op.float('softcap', 0) !== 0) throw new Unsupported('a soft cap');
  const isMerged = op.input(0).shape.length === 3;
  const [query, ...shared] = ['q_num_heads', 'kv_num_heads', 'kv_num_heads'].map((name, index) => {
    const x = op.input(index);
    check(x.shape.length === (isMerged ? 3 : 4), 'its inputs need 3 or 4 axes');
    const heads = op.int(name, 0);
    return isMerged
      ? transpose(op, reshape(op, x, [...x.shape.slice(0, 2), heads, x.shape[2] / heads]), [0, 2, 1, 3])
      : x;
  });
  const [rows, heads, steps, width] = query.shape;
  const [key, value] = shared.map((x) => {
    check(heads % x.shape[1] === 0, 'its numbers of heads do not fit');
    return take(op, x, 1, op.tabulate('integer', [heads], (head) => Math.floor((head * x.shape[1]) / heads)).data);
  });
  let scores = matrixProduct(op, affine(op, query, op.float('scale', width ** -0.5)), transpose(op, key, [0, 1, 3, 2]));
  const hide = (keep: Value): Value => select(op, keep, scores, scalar(-Infinity));
  const [mask, keys] = [op.inputs[3], key.shape[2]];
  if (mask) scores = mask.type === 'boolean' ? hide(mask) : add(op, scores, mask);
  if (op.int('is_causal', 0)) scores = hide(op.tabulate('boolean', [steps, keys], (i) => Number(i % keys <= i / keys)));
  const result = matrixProduct(op, softmaxAlong(op, scores, 3), value);
  return isMerged ? reshape(op, transpose(op, result, [0, 2, 1, 3]), [rows, steps, heads * value.shape[3]]) : result;
}

/** A product with a triangle of ones. */
function cumulativeSum(op: Operator): Value {
  const x = op.input(0);
  const axis = axisIn(x.shape.length, op.list('axis', 1)?.[0] ?? NaN);
  const [length, sign, least] = [x.shape[axis], op.int('reverse', 0) ? -1 : 1, op.int('exclusive', 0)];
  const triangle = op.tabulate('float', [length, length], (i) =>
    Number(sign * ((i % length) - Math.floor(i / length)) >= least),
  );
  const swap = range(x.shape.length)
    .with(axis, x.shape.length - 1)
    .with(-1, axis);
  return { ...transpose(op, matrixProduct(op, transpose(op, x, swap), triangle), swap), type: x.type };
}

export const PRODUCTS: Lowerings = {
  CumSum: cumulativeSum,
  MatMul: (op) => matrixProduct(op, op.input(0), op.input(1)),
  Gemm: gemm,
  Attention: attention,
};
