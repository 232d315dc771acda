/** The work of torch_baseline.py, for stock TensorFlow.js on its `cpu` backend. */
import * as tf from '@tensorflow/tfjs';
import { CLASSES, IMAGE, type ModelName, medianMs, ROWS, type Timing, workload } from './engine-workload.js';

function logitsOf(images: tf.Tensor, weights: readonly tf.Tensor[]): tf.Tensor {
  let x = images;
  for (let k = 0; k < weights.length; k += 2) {
    const [kernel, bias] = [weights[k], weights[k + 1]];
    if (kernel.rank === 4) {
      const responses = tf.conv2d(x as tf.Tensor4D, kernel as tf.Tensor4D, 1, k === 0 ? 'same' : 'valid');
      x = tf.maxPool(tf.relu(tf.add<tf.Tensor4D>(responses, bias)), 2, 2, 'valid');
    } else {
      x = tf.add(tf.matMul(tf.reshape(x, [ROWS, -1]), kernel), bias);
      if (k + 2 < weights.length) x = tf.relu(x);
    }
  }
  return x;
}

/** Times only: nested gradients give wrong values through exp, and throw on convolutions. */
export async function timeStockTfjs(name: ModelName, seed: number): Promise<Timing> {
  tf.enableProdMode();
  const { definition, batches } = workload(name, seed);
  const weights = definition.weights.map(({ values, shape }) => tf.tensor(values, [...shape]));
  const gradientOn = (batch: number): ((at: tf.Tensor[]) => tf.Tensor[]) =>
    tf.grads((...at: tf.Tensor[]) => {
      const logits = logitsOf(tf.tensor(batches[batch].inputs, [ROWS, ...IMAGE]), at);
      const chosen = tf.sum(tf.mul(logits, tf.oneHot([...batches[batch].labels], CLASSES)), 1);
      return tf.mean(tf.sub(tf.log(tf.sum(tf.exp(logits), 1)), chosen));
    });
  const product = tf.grads((...at: tf.Tensor[]) =>
    tf.addN(gradientOn(1)(at).map((part) => tf.sum(tf.mul(part, tf.onesLike(part))))),
  );
  const time = (compute: (at: tf.Tensor[]) => tf.Tensor[]): Promise<number> =>
    medianMs(name === 'mlp' ? 5 : 1, () => tf.dispose(tf.tidy(() => compute(weights))));
  const timing = { gradient: await time(gradientOn(0)), hvp: name === 'mlp' ? await time(product) : null };
  tf.dispose(weights);
  return timing;
}
