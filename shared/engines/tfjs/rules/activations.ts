import * as tf from '@tensorflow/tfjs';
import { constant, type Dual, elementwise, indicator, multiply, scale, shift } from '../dual.js';

export type Activation = (x: Dual) => Dual;

const SELU_SCALE = 1.0507009873554805;
const SELU_ALPHA = 1.6732632423543772;

/** The names of the activations that are made of straight pieces. */
export const PIECEWISE: readonly string[] = ['relu', 'relu6', 'hardSigmoid'];

export function relu(x: Dual, cap: number | null = null): Dual {
  if (cap === null) return elementwise(x, tf.relu, (input) => constant(() => tf.step(input)));
  return elementwise(
    x,
    (input) => tf.clipByValue(tf.relu(input), 0, cap),
    (input) => indicator(() => tf.logicalAnd(tf.greater(input, 0), tf.less(input, cap))),
  );
}

/** 1 above zero, and `below` elsewhere. */
export function slopeAround(x: tf.Tensor, below: tf.Tensor | number): tf.Tensor {
  const above = indicator(() => tf.greater(x, 0));
  return tf.add(above, tf.mul(tf.sub(1, above), below));
}

export function elu(x: Dual): Dual {
  return elementwise(x, tf.elu, (input, y) => slopeAround(input, tf.add(y, 1)));
}

export function softmax({ value, tangent }: Dual): Dual {
  const y = tf.softmax(value);
  return { value: y, tangent: tangent && tf.mul(y, tf.sub(tangent, tf.sum(tf.mul(y, tangent), -1, true))) };
}

function logSoftmax({ value, tangent }: Dual): Dual {
  const y = tf.logSoftmax(value);
  return { value: y, tangent: tangent && tf.sub(tangent, tf.sum(tf.mul(tf.exp(y), tangent), -1, true)) };
}

function sigmoid(x: Dual): Dual {
  return elementwise(x, tf.sigmoid, (_, y) => tf.mul(y, tf.sub(1, y)));
}

function tanh(x: Dual): Dual {
  return elementwise(x, tf.tanh, (_, y) => tf.sub(1, tf.square(y)));
}

function softplus(x: Dual): Dual {
  return elementwise(x, tf.softplus, (input) => tf.sigmoid(input));
}

function softsign(x: Dual): Dual {
  const magnitude = scale(
    x,
    constant(() => tf.sign(x.value)),
  );
  const shrink = tf.reciprocal(tf.add(magnitude.value, 1));
  return { value: tf.mul(x.value, shrink), tangent: x.tangent && tf.mul(x.tangent, tf.square(shrink)) };
}

function gelu(x: Dual): Dual {
  const erf = elementwise(scale(x, Math.SQRT1_2), tf.erf, (input) =>
    tf.mul(tf.exp(tf.neg(tf.square(input))), 2 / Math.sqrt(Math.PI)),
  );
  return multiply(scale(x, 0.5), shift(erf, 1));
}

/** By the class names of TensorFlow.js. */
export const ACTIVATIONS: ReadonlyMap<string, Activation> = new Map<string, Activation>([
  ['relu', (x) => relu(x)],
  ['relu6', (x) => relu(x, 6)],
  ['hardSigmoid', (x) => relu(shift(scale(x, 0.2), 0.5), 1)],
  ['elu', elu],
  ['selu', (x) => scale(elu(x), tf.mul(slopeAround(x.value, SELU_ALPHA), SELU_SCALE))],
  ['sigmoid', sigmoid],
  ['tanh', tanh],
  ['softplus', softplus],
  ['softsign', softsign],
  ['softmax', softmax],
  ['logSoftmax', logSoftmax],
  ['swish', (x) => multiply(x, sigmoid(x))],
  ['mish', (x) => multiply(x, tanh(softplus(x)))],
  ['gelu', gelu],
]);
