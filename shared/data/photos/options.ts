import * as z from 'zod';

const side: z.ZodInt = z.int().min(4).max(1024);
const channelValues = <Value extends z.ZodNumber>(value: Value) => z.array(value).min(1).max(3).optional();

export const photoOptionsSchema = z.strictObject({
  size: z
    .union([side, z.tuple([side, side])])
    .optional()
    .describe("Pixels a side, or [height, width]. By default a model file's own, or else 32."),
  channels: z
    .literal([1, 3])
    .optional()
    .describe("1 for grey, 3 for colour. By default a model file's own, or else as the validation photos are."),
  shortestEdge: side
    .optional()
    .describe('Resizes the shorter side to this and keeps the centre. By default the whole photo is resized.'),
  mean: channelValues(z.number()).describe('Is subtracted from each channel, once its values run from 0 to 1.'),
  std: channelValues(z.number().positive()).describe('Then divides each channel.'),
  flip: z.boolean().optional().describe('Mirrors half of the photos in each training batch.'),
  crop: z
    .number()
    .min(0.01)
    .max(1)
    .optional()
    .describe('Trains on a random part of each photo, with at least this share of its area.'),
});

export type PhotoOptions = z.output<typeof photoOptionsSchema>;
