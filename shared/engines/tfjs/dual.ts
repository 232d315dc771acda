import * as tf from '@tensorflow/tfjs';

/**
 * A tensor with its derivative along v (Pearlmutter, "Fast Exact Multiplication by the Hessian"). Both are made of
 * ordinary ops, so one gradient goes through both: TensorFlow.js is silently wrong where gradients are nested.
 */
export interface Dual {
  readonly value: tf.Tensor;
  /** Absent where it is zero. */
  readonly tangent?: tf.Tensor;
}

/** Computes a new tensor that no gradient flows through. */
export function constant(compute: () => tf.Tensor): tf.Tensor {
  return tf.customGrad(() => ({ value: compute(), gradFunc: () => [] }))();
}

/** 1 where the condition holds and 0 elsewhere. */
export function indicator(condition: () => tf.Tensor): tf.Tensor {
  return constant(() => tf.cast(condition(), 'float32'));
}

function total(terms: readonly (tf.Tensor | undefined)[]): tf.Tensor | undefined {
  return terms.reduce((sum, term) => (sum && term ? tf.add(sum, term) : (sum ?? term)), undefined);
}

export function linear({ value, tangent }: Dual, map: (x: tf.Tensor) => tf.Tensor): Dual {
  return { value: map(value), tangent: tangent && map(tangent) };
}

/** For a map that is linear in each argument while the others are held: the product rule. */
export function multilinear(factors: readonly Dual[], map: (...xs: tf.Tensor[]) => tf.Tensor): Dual {
  const values = factors.map(({ value }) => value);
  const terms = factors.map(({ tangent }, index) => tangent && map(...values.with(index, tangent)));
  return { value: map(...values), tangent: total(terms) };
}

/** For a function of each element, with its derivative in terms of the input x and the output y. */
export function elementwise(
  { value: x, tangent }: Dual,
  map: (x: tf.Tensor) => tf.Tensor,
  slope: (x: tf.Tensor, y: tf.Tensor) => tf.Tensor,
): Dual {
  const y = map(x);
  return { value: y, tangent: tangent && tf.mul(tangent, slope(x, y)) };
}

export function add(a: Dual, b: Dual): Dual {
  const value = tf.add(a.value, b.value);
  const tangent = total([a.tangent, b.tangent]);
  return { value, tangent: tangent && tangent.size < value.size ? tf.add(tangent, tf.zeros(value.shape)) : tangent };
}

export function subtract(a: Dual, b: Dual): Dual {
  return add(a, linear(b, tf.neg));
}

export function multiply(a: Dual, b: Dual): Dual {
  return multilinear([a, b], tf.mul);
}

export function scale(x: Dual, factor: tf.Tensor | number): Dual {
  return linear(x, (part) => tf.mul(part, factor));
}

export function shift({ value, tangent }: Dual, offset: number): Dual {
  return { value: tf.add(value, offset), tangent };
}

export function reshape(x: Dual, shape: number[]): Dual {
  return linear(x, (part) => tf.reshape(part, shape));
}

export function transpose(x: Dual, order: number[]): Dual {
  return linear(x, (part) => tf.transpose(part, order));
}
