import * as z from 'zod';
import { count } from '../components/fields.js';
import { sourceSchema } from '../data/index.js';
import { availabilityPatterns } from './scenario/availability.js';
import { faults } from './scenario/faults.js';
import { partitions } from './scenario/partitions.js';

export const simulationSchema = z
  .strictObject({
    clients: z.string().min(1).optional().describe('A folder with one file for each client.'),
    train: sourceSchema.optional().describe('One data set to split among clients, in place of `clients`.'),
    partition: partitions.schema().prefault('dirichlet').describe('How `train` is split.'),
    holdOut: count(200, 'Rows of `train`, alike for each class, that are the validation set where none is given.'),
    faults: z.array(faults.schema()).default([]).describe('What is wrong with which clients.'),
    availability: z.array(availabilityPatterns.schema()).default([]).describe('When clients are away or late.'),
    oracle: z.boolean().default(false).describe('Leaves clients out while they are faulty, as an ideal baseline.'),
  })
  .refine((given) => given.clients === undefined || given.train === undefined, {
    error: 'takes "clients" or "train", not both.',
  });
