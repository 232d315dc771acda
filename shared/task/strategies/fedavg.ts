import * as z from 'zod';
import { defineComponent } from '../../components/registry.js';

export const fedavg = defineComponent({
  name: 'fedavg',
  summary: "Averages the clients' models with weights that are not learned.",
  options: {
    weighting: z
      .union([z.enum(['size', 'equal']), z.record(z.string(), z.number().min(0))], {
        error: 'must be "size", "equal", or an object that gives each client id a weight of at least 0.',
      })
      .default('size')
      .describe('By row count, equal, or a weight for each client id (0 for those not named).'),
  },
});
