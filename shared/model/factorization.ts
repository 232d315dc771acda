import type { ModelDefinition } from './definition.js';
import { initialWeights } from './initializers.js';

type Options = Record<string, unknown>;

interface Sizes {
  readonly users: number;
  readonly items: number;
  readonly dimensions: number;
}

const ZEROS: Options = { class_name: 'Zeros', config: {} };
const SMALL: Options = { class_name: 'RandomNormal', config: { mean: 0, stddev: 0.1, seed: null } };

/** The frozen kernels that take the user and the item out of an input row. */
const SELECTORS: Readonly<Record<string, readonly number[]>> = { 'user/kernel': [1, 0], 'item/kernel': [0, 1] };

function layer(className: string, name: string, inputs: readonly string[], options: Options = {}): Options {
  const inbound = inputs.length === 0 ? [] : [inputs.map((input) => [input, 0, 0, {}])];
  return { class_name: className, name, config: { name, ...options }, inbound_nodes: inbound };
}

function frozenSum(name: string, input: string): Options {
  const ones = { class_name: 'Ones', config: {} };
  return layer('Dense', name, [input], { units: 1, use_bias: false, trainable: false, kernel_initializer: ones });
}

function embedding(name: string, input: string, entries: number, width: number, initializer: Options): Options {
  return layer('Embedding', name, [input], {
    input_dim: entries,
    output_dim: width,
    embeddings_initializer: initializer,
  });
}

/** Scores a row of (user index, item index), in stock TensorFlow.js layers. */
export function matrixFactorization(
  { users, items, dimensions }: Sizes,
  activation: string,
  seed: number,
): ModelDefinition {
  const layers = [
    layer('InputLayer', 'ids', [], { batch_input_shape: [null, 2], dtype: 'float32' }),
    frozenSum('user', 'ids'),
    frozenSum('item', 'ids'),
    embedding('user_factors', 'user', users, dimensions, SMALL),
    embedding('item_factors', 'item', items, dimensions, SMALL),
    layer('Multiply', 'products', ['user_factors', 'item_factors']),
    embedding('item_biases', 'item', items, 1, ZEROS),
    layer('Concatenate', 'parts', ['products', 'item_biases'], { axis: -1 }),
    layer('Flatten', 'flatten', ['parts']),
    frozenSum('score', 'flatten'),
    layer('Activation', 'output', ['score'], { activation }),
  ];
  const topology = {
    class_name: 'Model',
    config: { name: 'matrix_factorization', layers, input_layers: [['ids', 0, 0]], output_layers: [['output', 0, 0]] },
    keras_version: 'tfjs-layers 4.22.0',
    backend: 'tensor_flow.js',
  };
  const weights = initialWeights(topology, seed);
  for (const { name, values } of weights) values.set(SELECTORS[name] ?? []);
  return { topology, weights };
}
