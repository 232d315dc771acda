import * as z from 'zod';
import { sourceSchema } from '../data/index.js';
import { count, fraction, type NumberField, positive } from './fields.js';
import { type Component, component, Registry } from './registry.js';

const clients: NumberField = count(20, 'Number of clients.', 1_000_000);

export const iidPartition = component({ name: 'iid', summary: 'Equal random shares.', options: { clients } });

export const dirichletPartition = component({
  name: 'dirichlet',
  summary: 'Label skew: each class is split by a draw from a Dirichlet distribution.',
  options: { clients, alpha: positive(0.5, 'Lower is more skewed.') },
});

export const labelSetsPartition = component({
  name: 'label-sets',
  summary: 'One client for each list of classes. Clients that name the same class split it.',
  options: {
    sets: z
      .array(z.array(z.union([z.string(), z.number()])).min(1))
      .min(1)
      .describe('The class names of each client.'),
    extraClients: z.number().int().min(0).max(1000).default(0).describe('Further clients, with copies of random rows.'),
    extraRows: count(5000, 'Rows of each further client.'),
  },
});

export const partitions: Registry<Component> = new Registry<Component>('partition', [
  iidPartition,
  dirichletPartition,
  labelSetsPartition,
]);

const victims = {
  share: fraction(0.4, 'Share of all clients that have the fault, drawn from those with no earlier fault.'),
  clients: z.array(z.string()).optional().describe('Ids of the clients that have the fault, in place of `share`.'),
};

export const flippedLabels = component({
  name: 'flipped-labels',
  summary: 'Every label becomes the next class.',
  options: victims,
});

export const randomLabels = component({
  name: 'random-labels',
  summary: 'Every label is drawn at random.',
  options: victims,
});

export const faults: Registry<Component> = new Registry<Component>('fault', [flippedLabels, randomLabels]);

export const simulationSchema = z
  .strictObject({
    clients: z.string().min(1).optional().describe('A folder with one file for each client.'),
    train: sourceSchema.optional().describe('One data set to split among clients, in place of `clients`.'),
    partition: partitions.schema().prefault('dirichlet').describe('How `train` is split.'),
    holdOut: count(200, 'Rows of `train`, alike for each class, that are the validation set where none is given.'),
    faults: z.array(faults.schema()).default([]).describe('What is wrong with which clients.'),
    oracle: z.boolean().default(false).describe('Leave the faulty clients out, to see the best that could be had.'),
  })
  .refine((given) => given.clients === undefined || given.train === undefined, {
    error: 'takes "clients" or "train", not both.',
  });

export type Simulation = z.output<typeof simulationSchema>;
