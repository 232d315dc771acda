import * as tf from '@tensorflow/tfjs';
import { addConstant, elementwise, indicator, type JvpTensor, mulConstant, multiply, stopGradient } from '../jvp.js';

export type Activation = (x: JvpTensor) => JvpTensor;

const SELU_SCALE = 1.0507009873554805;
const SELU_ALPHA = 1.6732632423543772;

/** The names of the activations that are made of straight pieces. */
export const PIECEWISE: readonly string[] = ['relu', 'relu6', 'hardSigmoid'];

export function reluJvp(x: JvpTensor, cap: number | null = null): JvpTensor {
  if (cap === null) return elementwise(x, tf.relu, (input) => stopGradient(() => tf.step(input)));
  return elementwise(
    x,
    (input) => tf.clipByValue(tf.relu(input), 0, cap),
    (input) => indicator(() => tf.logicalAnd(tf.greater(input, 0), tf.less(input, cap))),
  );
}

/** 1 above zero, and `below` elsewhere. */
export function leakySlope(x: tf.Tensor, below: tf.Tensor | number): tf.Tensor {
  const above = indicator(() => tf.greater(x, 0));
  return tf.add(above, tf.mul(tf.sub(1, above), below));
}

export function eluJvp(x: JvpTensor): JvpTensor {
  return elementwise(x, tf.elu, (input, y) => leakySlope(input, tf.add(y, 1)));
}

export function softmaxJvp({ value, tangent }: JvpTensor): JvpTensor {
  const y = tf.softmax(value);
  return { value: y, tangent: tangent && tf.mul(y, tf.sub(tangent, tf.sum(tf.mul(y, tangent), -1, true))) };
}

function logSoftmax({ value, tangent }: JvpTensor): JvpTensor {
  const y = tf.logSoftmax(value);
  return { value: y, tangent: tangent && tf.sub(tangent, tf.sum(tf.mul(tf.exp(y), tangent), -1, true)) };
}

function sigmoid(x: JvpTensor): JvpTensor {
  return elementwise(x, tf.sigmoid, (_, y) => tf.mul(y, tf.sub(1, y)));
}

function tanh(x: JvpTensor): JvpTensor {
  return elementwise(x, tf.tanh, (_, y) => tf.sub(1, tf.square(y)));
}

function softplus(x: JvpTensor): JvpTensor {
  return elementwise(x, tf.softplus, (input) => tf.sigmoid(input));
}

function softsign(x: JvpTensor): JvpTensor {
  const magnitude = mulConstant(
    x,
    stopGradient(() => tf.sign(x.value)),
  );
  const shrink = tf.reciprocal(tf.add(magnitude.value, 1));
  return { value: tf.mul(x.value, shrink), tangent: x.tangent && tf.mul(x.tangent, tf.square(shrink)) };
}

function gelu(x: JvpTensor): JvpTensor {
  const erf = elementwise(mulConstant(x, Math.SQRT1_2), tf.erf, (input) =>
    tf.mul(tf.exp(tf.neg(tf.square(input))), 2 / Math.sqrt(Math.PI)),
  );
  return multiply(mulConstant(x, 0.5), addConstant(erf, 1));
}

/** By the class names of TensorFlow.js. */
export const ACTIVATIONS: ReadonlyMap<string, Activation> = new Map<string, Activation>([
  ['relu', (x) => reluJvp(x)],
  ['relu6', (x) => reluJvp(x, 6)],
  ['hardSigmoid', (x) => reluJvp(addConstant(mulConstant(x, 0.2), 0.5), 1)],
  ['elu', eluJvp],
  ['selu', (x) => mulConstant(eluJvp(x), tf.mul(leakySlope(x.value, SELU_ALPHA), SELU_SCALE))],
  ['sigmoid', sigmoid],
  ['tanh', tanh],
  ['softplus', softplus],
  ['softsign', softsign],
  ['softmax', softmaxJvp],
  ['logSoftmax', logSoftmax],
  ['swish', (x) => multiply(x, sigmoid(x))],
  ['mish', (x) => multiply(x, tanh(softplus(x)))],
  ['gelu', gelu],
]);
