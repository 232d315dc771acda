import * as z from 'zod';
import { count, type NumberField, positive } from '../../components/fields.js';
import { type Component, defineComponent, Registry } from '../../components/registry.js';

const clients: NumberField = count(20, 'Number of clients.', 1_000_000);

export const iidPartition = defineComponent({ name: 'iid', summary: 'Equal random shares.', options: { clients } });

export const dirichletPartition = defineComponent({
  name: 'dirichlet',
  summary: 'Label skew: each class is split by a draw from a Dirichlet distribution.',
  options: { clients, alpha: positive(0.5, 'Lower is more skewed.') },
});

export const shardsPartition = defineComponent({
  name: 'shards',
  summary: 'Rows are sorted by class and cut into equal shards, which go to clients at random.',
  options: { clients, shards: count(2, 'Shards for each client.', 1000) },
});

export const sizeSkewPartition = defineComponent({
  name: 'size-skew',
  summary: 'Random shares whose sizes are log-normal.',
  options: { clients, sigma: z.number().min(0).max(10).default(1).describe('Deviation of the log of the size.') },
});

export const labelSetsPartition = defineComponent({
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

export const columnPartition = defineComponent({
  name: 'column',
  summary: 'One client for each value of a column, which is its id and is no input.',
  options: { column: z.string().min(1).describe('The column that names the client.') },
});

export const partitions: Registry<Component> = new Registry<Component>('partition', [
  iidPartition,
  dirichletPartition,
  shardsPartition,
  sizeSkewPartition,
  labelSetsPartition,
  columnPartition,
]);
