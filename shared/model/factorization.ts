import type { ModelDefinition } from './definition.js';
import { initialWeights } from './initializers.js';

type Options = Record<string, unknown>;

interface Sizes {
  readonly users: number;
  readonly items: number;
  readonly dimensions: number;
}

const SMALL: Options = { class_name: 'RandomNormal', config: { mean: 0, stddev: 0.1, seed: null } };

function layer(className: string, name: string, inputs: readonly string[], options: Options = {}): Options {
  const inbound = inputs.length === 0 ? [] : [inputs.map((input) => [input, 0, 0, {}])];
  return { class_name: className, name, config: { name, ...options }, inbound_nodes: inbound };
}

/**
 * Scores a row of (user index, item index) with stock TensorFlow.js layers. One embedding table holds the users'
 * factors, then the items'. Frozen dense layers separate the two and set the user's last factor to 1, which makes the
 * item's last factor its bias.
 */
export function matrixFactorization(
  { users, items, dimensions }: Sizes,
  activation: string,
  seed: number,
): ModelDefinition {
  const width = dimensions + 1;
  const layers = [
    layer('InputLayer', 'ids', [], { batch_input_shape: [null, 2], dtype: 'float32' }),
    layer('Embedding', 'factors', ['ids'], {
      input_dim: users + items,
      output_dim: width,
      embeddings_initializer: SMALL,
    }),
    layer('Flatten', 'both', ['factors']),
    layer('Dense', 'user', ['both'], { units: width, use_bias: true, trainable: false }),
    layer('Dense', 'item', ['both'], { units: width, use_bias: false, trainable: false }),
    layer('Multiply', 'products', ['user', 'item']),
    layer('Dense', 'output', ['products'], { units: 1, use_bias: false, trainable: false, activation }),
  ];
  const topology = {
    class_name: 'Model',
    config: { name: 'matrix_factorization', layers, input_layers: [['ids', 0, 0]], output_layers: [['output', 0, 0]] },
    keras_version: 'tfjs-layers 4.22.0',
    backend: 'tensor_flow.js',
  };
  const frozen: Readonly<Record<string, (row: number, column: number) => boolean>> = {
    'user/kernel': (row, column) => row === column && column < dimensions,
    'user/bias': (_, column) => column === dimensions,
    'item/kernel': (row, column) => row === width + column,
    'output/kernel': () => true,
  };
  const weights = initialWeights(topology, seed);
  for (const { name, values } of weights) {
    if (name in frozen) values.set(values.map((_, i) => Number(frozen[name](Math.floor(i / width), i % width))));
  }
  return { topology, weights };
}
