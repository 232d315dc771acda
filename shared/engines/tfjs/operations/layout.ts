// Operations that move elements. Each takes the shape in which to read its input, whatever shape the tensor has.
import * as tf from '@tensorflow/tfjs';
import { type Shape, sameShape, sizeOf } from '../../../math/shapes.js';
import { type JvpTensor, jointlyLinear, linear, reshape, transpose } from '../jvp.js';

/** Every backend has every kernel up to this rank. Larger shapes are handled one axis at a time. */
const MAX_RANK = 4;

/** The shape that a tensor of this shape is given. */
export function tensorShape(shape: Shape): number[] {
  return shape.length > MAX_RANK ? [sizeOf(shape)] : [...shape];
}

/** As three axes: those before `axis`, itself, and those after it. */
export function around(x: JvpTensor, shape: Shape, axis: number): JvpTensor {
  return reshape(x, [sizeOf(shape.slice(0, axis)), shape[axis], sizeOf(shape.slice(axis + 1))]);
}

export function permute(x: JvpTensor, shape: Shape, order: readonly number[]): JvpTensor {
  if (shape.length <= MAX_RANK) return transpose(reshape(x, shape), [...order]);
  const unplaced = [...shape.keys()];
  const sizeOfAxes = (axes: readonly number[]): number => sizeOf(axes.map((axis) => shape[axis]));
  return order.reduce((moved, axis, placed) => {
    const passed = sizeOfAxes(unplaced.slice(0, unplaced.indexOf(axis)));
    unplaced.splice(unplaced.indexOf(axis), 1);
    if (passed === 1 || shape[axis] === 1) return moved;
    return transpose(reshape(moved, [sizeOfAxes(order.slice(0, placed)), passed, shape[axis], -1]), [0, 2, 1, 3]);
  }, x);
}

export function pad(x: JvpTensor, shape: Shape, before: readonly number[], after: readonly number[]): JvpTensor {
  const padded = shape.map((length, axis) => before[axis] + length + after[axis]);
  return shape.reduce((part, length, axis) => {
    if (padded[axis] === length) return part;
    const lines = around(part, [...padded.slice(0, axis), ...shape.slice(axis)], axis);
    return linear(lines, (y) =>
      tf.pad(y, [
        [0, 0],
        [before[axis], after[axis]],
        [0, 0],
      ]),
    );
  }, x);
}

interface Range {
  readonly start: number;
  readonly length: number;
  readonly step: number;
}

/** `tf.stridedSlice` has no gradient. */
export function slice(x: JvpTensor, shape: Shape, axis: number, { start, length, step }: Range): JvpTensor {
  const stride = length === 1 ? 1 : Math.abs(step);
  const span = (length - 1) * stride + 1;
  return linear(around(x, shape, axis), (lines) => {
    const [outer, , inner] = lines.shape;
    let part = tf.slice(lines, [0, step < 0 ? start - span + 1 : start, 0], [-1, span, -1]);
    if (stride > 1) {
      const strides = tf.reshape(
        tf.pad(part, [
          [0, 0],
          [0, stride - 1],
          [0, 0],
        ]),
        [outer, length, -1],
      );
      part = tf.slice(strides, [0, 0, 0], [-1, -1, inner]);
    }
    return step < 0 ? tf.reverse(part, 1) : part;
  });
}

export function concatenate(parts: readonly JvpTensor[], axis: number): JvpTensor {
  return jointlyLinear(parts, (tensors) => tf.concat(tensors, axis));
}

function withRank(shape: Shape, rank: number): number[] {
  return [...new Array(rank - shape.length).fill(1), ...shape];
}

/** Adds zeros, because the gradient of `tf.tile` takes one step for each copy. */
export function broadcast(x: JvpTensor, shape: Shape, target: Shape): JvpTensor {
  if (sameShape(shape, target)) return x;
  return target.reduce((part, length, axis) => {
    if (shape[axis] === length) return part;
    const lines = around(part, [...target.slice(0, axis), ...shape.slice(axis)], axis);
    return linear(lines, (y) => tf.add(y, tf.zeros([1, length, 1])));
  }, x);
}

/** A shape that starts with the rows, given more axes of length 1 after them. */
export function alignedTo([rows, ...shape]: Shape, target: Shape): number[] {
  return [rows, ...withRank(shape, target.length - 1)];
}

/** The operands of an elementwise operation, in shapes that TensorFlow.js can broadcast to `target`. */
export function operands(inputs: readonly JvpTensor[], shapes: readonly Shape[], target: Shape): JvpTensor[] {
  return inputs.map((x, index) => {
    const shape = alignedTo(shapes[index], target);
    if (target.length <= MAX_RANK) return reshape(x, shape);
    return reshape(sizeOf(shape) === 1 ? x : broadcast(x, shape, target), [-1]);
  });
}
