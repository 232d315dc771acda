import * as tf from '@tensorflow/tfjs';
import { add, type JvpTensor, linear, multilinear, reshape, stopGradient } from '../jvp.js';

export function matmul(a: JvpTensor, b: JvpTensor): JvpTensor {
  return multilinear([a, b], (left, right) => tf.matMul(left, right));
}

/** Adds the bias, if there is one, along the last axis. */
export function withBias(y: JvpTensor, bias: JvpTensor | undefined): JvpTensor {
  return bias ? add(y, reshape(bias, [bias.value.size])) : y;
}

/** The table's row for each token, as a matrix. */
export function lookUp(tokens: tf.Tensor, table: JvpTensor): JvpTensor {
  const { shape } = table.value;
  const indices = stopGradient(() => tf.cast(tf.reshape(tokens, [-1]), 'int32'));
  // The built-in gradient of `gather` goes through the whole batch once for every row of the table.
  const gather = tf.customGrad((rows, save) => {
    (save as tf.GradSaveFunc)([indices]);
    return {
      value: tf.gather(rows as tf.Tensor, indices),
      gradFunc: (dy, [saved]) => tf.scatterND(tf.reshape(saved, [-1, 1]), dy, shape),
    };
  });
  return linear(table, gather);
}
