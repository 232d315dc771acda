import * as tf from '@tensorflow/tfjs';
import { type Shape, sameShape } from '../../math/shapes.js';

/**
 * A tensor with its derivative along v, as in forward-mode differentiation (Pearlmutter, "Fast Exact Multiplication by
 * the Hessian"). Both are made of ordinary ops, so that one gradient goes through both: TensorFlow.js is silently wrong
 * where gradients are nested.
 */
export interface JvpTensor {
  readonly value: tf.Tensor;
  /** Absent where it is zero. */
  readonly tangent?: tf.Tensor;
}

/** Computes a new tensor that no gradient flows through. */
export function stopGradient(compute: () => tf.Tensor): tf.Tensor {
  return tf.customGrad(() => ({ value: compute(), gradFunc: () => [] }))();
}

/** 1 where the condition holds and 0 elsewhere. */
export function indicator(condition: () => tf.Tensor): tf.Tensor {
  return stopGradient(() => tf.cast(condition(), 'float32'));
}

function sumDefined(terms: readonly (tf.Tensor | undefined)[]): tf.Tensor | undefined {
  return terms.reduce((sum, term) => (sum && term ? tf.add(sum, term) : (sum ?? term)), undefined);
}

export function linear({ value, tangent }: JvpTensor, map: (x: tf.Tensor) => tf.Tensor): JvpTensor {
  return { value: map(value), tangent: tangent && map(tangent) };
}

/** For a map that is linear in each argument while the others are held: the product rule. */
export function multilinear(factors: readonly JvpTensor[], map: (...xs: tf.Tensor[]) => tf.Tensor): JvpTensor {
  const values = factors.map(({ value }) => value);
  const terms = factors.map(({ tangent }, index) => tangent && map(...values.with(index, tangent)));
  return { value: map(...values), tangent: sumDefined(terms) };
}

/** For a function of each element, with its derivative in terms of the input x and the output y. */
export function elementwise(
  { value: x, tangent }: JvpTensor,
  map: (x: tf.Tensor) => tf.Tensor,
  derivative: (x: tf.Tensor, y: tf.Tensor) => tf.Tensor,
): JvpTensor {
  const y = map(x);
  return { value: y, tangent: tangent && tf.mul(tangent, derivative(x, y)) };
}

/** For a map that is linear in all its arguments together. */
export function jointlyLinear(inputs: readonly JvpTensor[], map: (xs: tf.Tensor[]) => tf.Tensor): JvpTensor {
  const value = map(inputs.map((input) => input.value));
  if (inputs.every(({ tangent }) => !tangent)) return { value };
  return { value, tangent: map(inputs.map((input) => input.tangent ?? tf.zeros(input.value.shape))) };
}

export function add(a: JvpTensor, b: JvpTensor): JvpTensor {
  const value = tf.add(a.value, b.value);
  const tangent = sumDefined([a.tangent, b.tangent]);
  return { value, tangent: tangent && tangent.size < value.size ? tf.add(tangent, tf.zeros(value.shape)) : tangent };
}

export function subtract(a: JvpTensor, b: JvpTensor): JvpTensor {
  return add(a, linear(b, tf.neg));
}

export function multiply(a: JvpTensor, b: JvpTensor): JvpTensor {
  return multilinear([a, b], tf.mul);
}

export function mulConstant(x: JvpTensor, factor: tf.Tensor | number): JvpTensor {
  return linear(x, (part) => tf.mul(part, factor));
}

export function addConstant({ value, tangent }: JvpTensor, offset: number): JvpTensor {
  return { value: tf.add(value, offset), tangent };
}

export function reshape(x: JvpTensor, shape: Shape): JvpTensor {
  return sameShape(x.value.shape, shape) ? x : linear(x, (part) => tf.reshape(part, [...shape]));
}

export function transpose(x: JvpTensor, order: number[]): JvpTensor {
  return linear(x, (part) => tf.transpose(part, order));
}
