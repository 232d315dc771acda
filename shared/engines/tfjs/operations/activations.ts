import * as tf from '@tensorflow/tfjs';
import { type DropoutSite, fillDropoutMask } from '../../../model/dropout.js';
import type { SmoothFunction } from '../../../model/graph/operations.js';
import {
  add,
  addConstant,
  elementwise,
  indicator,
  type JvpTensor,
  mulConstant,
  multiply,
  stopGradient,
} from '../jvp.js';

export type Activation = (x: JvpTensor) => JvpTensor;

const SELU_SCALE = 1.0507009873554805;
const SELU_ALPHA = 1.6732632423543772;

/** min(x, cap) above zero, and leak * x below. */
export function rectifier(x: JvpTensor, cap = Infinity, leak = 0): JvpTensor {
  if (leak !== 0)
    return add(
      rectifier(x, cap),
      mulConstant(
        x,
        tf.mul(
          indicator(() => tf.lessEqual(x.value, 0)),
          leak,
        ),
      ),
    );
  if (cap === Infinity) return elementwise(x, tf.relu, (input) => stopGradient(() => tf.step(input)));
  return elementwise(
    x,
    (input) => tf.clipByValue(tf.relu(input), 0, cap),
    (input) => indicator(() => tf.logicalAnd(tf.greater(input, 0), tf.lessEqual(input, cap))),
  );
}

/** 1 above zero, and `below` elsewhere. */
function leakySlope(x: tf.Tensor, below: tf.Tensor | number): tf.Tensor {
  const above = indicator(() => tf.greater(x, 0));
  return tf.add(above, tf.mul(tf.sub(1, above), below));
}

function elu(x: JvpTensor): JvpTensor {
  return elementwise(x, tf.elu, (input, y) => leakySlope(input, tf.add(y, 1)));
}

export function softmax({ value, tangent }: JvpTensor): JvpTensor {
  const y = tf.softmax(value);
  return { value: y, tangent: tangent && tf.mul(y, tf.sub(tangent, tf.sum(tf.mul(y, tangent), -1, true))) };
}

export function logSoftmax({ value, tangent }: JvpTensor): JvpTensor {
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

function erf(x: JvpTensor): JvpTensor {
  return elementwise(x, tf.erf, (input) => tf.mul(tf.exp(tf.neg(tf.square(input))), 2 / Math.sqrt(Math.PI)));
}

function geluTanh(x: JvpTensor): JvpTensor {
  const cubic = multiply(x, addConstant(mulConstant(multiply(x, x), 0.044715), 1));
  // (1 + tanh(u)) / 2 is sigmoid(2 u).
  return multiply(x, sigmoid(mulConstant(cubic, 2 * Math.sqrt(2 / Math.PI))));
}

export const SMOOTH: Readonly<Record<SmoothFunction, Activation>> = {
  elu,
  selu: (x) => mulConstant(elu(x), tf.mul(leakySlope(x.value, SELU_ALPHA), SELU_SCALE)),
  tanh,
  sigmoid,
  softplus,
  softsign,
  swish: (x) => multiply(x, sigmoid(x)),
  gelu: (x) => multiply(mulConstant(x, 0.5), addConstant(erf(mulConstant(x, Math.SQRT1_2)), 1)),
  geluTanh,
  hardSwish: (x) => multiply(x, rectifier(addConstant(mulConstant(x, 1 / 6), 0.5), 1)),
  erf,
  exp: (x) => elementwise(x, tf.exp, (_, y) => y),
  log: (x) => elementwise(x, tf.log, (input) => tf.reciprocal(input)),
  sqrt: (x) => elementwise(x, tf.sqrt, (_, y) => tf.div(0.5, y)),
  rsqrt: (x) => elementwise(x, tf.rsqrt, (input, y) => tf.div(y, tf.mul(input, -2))),
  reciprocal: (x) => elementwise(x, tf.reciprocal, (_, y) => tf.neg(tf.square(y))),
};

/** Draws the same mask as the wasm engine. A `shape` with axes of length 1 shares the mask along them. */
export function dropout(
  x: JvpTensor,
  seed: number | undefined,
  site: DropoutSite,
  shape: number[] = x.value.shape,
): JvpTensor {
  if (seed === undefined) return x;
  const mask = new Float32Array(tf.util.sizeFromShape(shape));
  fillDropoutMask(mask, seed, site, 0);
  return mulConstant(x, tf.tensor(mask, shape));
}
