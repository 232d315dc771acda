import * as z from 'zod';
import { type Component, component, Registry } from './registry.js';

export const linearModel = component({ name: 'linear', summary: 'One dense layer.', options: {} });

export const mlpModel = component({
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

export const lenet5Model = component({ name: 'lenet5', summary: 'LeNet-5 with ReLU and max pooling.', options: {} });

export const fileModel = component({
  name: 'file',
  summary: 'A TensorFlow.js layers model. A bare path that ends in .json means the same.',
  options: { path: z.string().min(1).describe('Its model.json. Weights beside it are the starting point.') },
});

export const models: Registry<Component> = new Registry<Component>('model', [
  linearModel,
  mlpModel,
  lenet5Model,
  fileModel,
]);
