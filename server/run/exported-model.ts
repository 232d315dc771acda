import * as z from 'zod';
import { encodingSchema } from '../../shared/data/index.js';
import { withWeights } from '../../shared/model/definition.js';
import { createObjective } from '../../shared/objectives/index.js';
import type { Briefing } from '../../shared/round/work.js';
import { modelFiles } from './model-file.js';

/** Stored inside model.json as `userDefinedMetadata.steelyard`, so that the model and its scaling stay together. */
export const modelMetadataSchema = z.object({
  version: z.literal(1, { error: 'is from a newer Steelyard: upgrade to open this run.' }),
  objective: z.string(),
  encoding: encodingSchema,
  /** The logit above which a row is positive, where that is not 0. */
  threshold: z.number().optional(),
  /** The whole objective, where a row's score depends on it. */
  scoring: z.looseObject({ name: z.string() }).optional(),
});

/** The exported model's files, by name. */
export function exportedModel(
  { model, encoding, task }: Briefing,
  weights: Float32Array,
  threshold: number | undefined,
): Map<string, string | Uint8Array> {
  const { objective } = task;
  const scoring = createObjective(objective).logits && objective;
  const steelyard: z.output<typeof modelMetadataSchema> = {
    version: 1,
    objective: objective.name,
    encoding,
    threshold,
    scoring,
  };
  return modelFiles(withWeights(model, weights), { steelyard });
}
