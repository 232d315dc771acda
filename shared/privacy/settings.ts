import * as z from 'zod';

/** The task key. A device checks what it is sent against this too. */
export const privacySchema = z.strictObject({
  unit: z
    .enum(['row', 'client'])
    .default('row')
    .describe('Hides each row from the coordinator, or each client from those who get the model.'),
  epsilon: z.number().min(0.01).max(1000).describe('The budget of the whole run. Lower is more private.'),
  delta: z
    .number()
    .min(1e-15)
    .max(0.1)
    .default(1e-5)
    .describe(
      'The delta of (epsilon, delta)-differential privacy. Keep it below one over the number of rows, or of clients.',
    ),
  clipNorm: z
    .number()
    .min(0.001)
    .max(1e6)
    .default(1)
    .describe("Largest norm of one row's gradient, or of one client's update."),
});
