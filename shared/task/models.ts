import * as z from 'zod';
import { count } from '../components/fields.js';
import { type Component, defineComponent, Registry } from '../components/registry.js';

const linearModel = defineComponent({ name: 'linear', summary: 'One dense layer.', options: {} });

const mlpModel = defineComponent({
  name: 'mlp',
  summary: 'Dense layers.',
  options: {
    hidden: z.array(z.number().int().min(1).max(65_536)).max(64).default([128]).describe('Width of each hidden layer.'),
    activation: z
      .enum(['relu', 'tanh', 'sigmoid', 'elu', 'softplus', 'swish'])
      .default('relu')
      .describe('Activation of the hidden layers.'),
  },
});

const lenet5Model = defineComponent({ name: 'lenet5', summary: 'LeNet-5 with ReLU and max pooling.', options: {} });

export const factorizationModel = defineComponent({
  name: 'matrix-factorization',
  summary: "The dot product of a user's and an item's embedding, plus the item's bias.",
  options: {
    user: z.string().min(1).default('user').describe('The column of user ids.'),
    item: z.string().min(1).default('item').describe('The column of item ids.'),
    users: count(
      1024,
      'Embeddings of users. Whole-number ids below it get their own; other ids may share one.',
      2 ** 22,
    ),
    items: count(1024, 'Embeddings of items, likewise.', 2 ** 22),
    dimensions: count(16, 'Length of an embedding.', 256),
  },
});

export const fileModel = defineComponent({
  name: 'file',
  summary: 'A TensorFlow.js layers model. A bare path that ends in .json means the same.',
  options: { path: z.string().min(1).describe('Its model.json. Weights beside it are the starting point.') },
});

export const models: Registry<Component> = new Registry<Component>('model', [
  linearModel,
  mlpModel,
  lenet5Model,
  factorizationModel,
  fileModel,
]);
