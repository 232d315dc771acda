import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as z from 'zod';
import { encodingSchema } from '../../shared/data/index.js';
import { SteelyardError } from '../../shared/errors.js';
import { type ModelDefinition, withWeights } from '../../shared/model/definition.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { createObjective } from '../../shared/objectives/index.js';
import { parseSettings } from '../../shared/parse-settings.js';
import type { Briefing } from '../../shared/round/work.js';
import type { Task } from '../../shared/task/task.js';
import { printable } from '../../shared/text.js';
import { mergeAdapters } from './fine-tuning/lora.js';
import { isGraphTopology } from './fine-tuning/model-graph.js';
import { modelFiles, ONNX_FILE, type OnnxFileWriter, readModelFile } from './model-file.js';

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

export const ONNX_MODEL_FILE = 'model.onnx';

/** For a run from an ONNX file, or from the model.json of such a run. */
export async function onnxFileWriter(
  { model: { path } }: Task,
  model: ModelDefinition,
  onNote?: (note: string) => void,
): Promise<OnnxFileWriter | undefined> {
  const merged = mergeAdapters(model);
  if (typeof path !== 'string' || !isGraphTopology(merged)) return undefined;
  const source = ONNX_FILE.test(path) ? path : join(dirname(path), ONNX_MODEL_FILE);
  if (!existsSync(source)) return undefined;
  return (await import('./onnx-export/patched-file.js')).openOnnxFile(source, merged, onNote);
}

/** The exported model's files, by name. */
export function exportedModel(
  { model, encoding, task }: Briefing,
  weights: Float32Array,
  threshold: number | undefined,
  writeOnnx?: OnnxFileWriter,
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
  const trained = mergeAdapters(withWeights(model, weights));
  const files = modelFiles(trained, { steelyard });
  return writeOnnx ? files.set(ONNX_MODEL_FILE, writeOnnx(trained.weights, { steelyard })) : files;
}

/** The model as `readRunModel` would give it back: without adapters, and trainable as its topology says. */
export function asExported(model: ModelDefinition): ModelDefinition {
  const { topology, weights } = mergeAdapters(model);
  return markTrainable(topology, weights);
}

/** A finished run's model, and what is stored with it. */
export async function readRunModel(
  runFolder: string,
): Promise<z.output<typeof modelMetadataSchema> & { model: ModelDefinition }> {
  const path = join(runFolder, 'model', 'model.json');
  if (!existsSync(path)) {
    throw new SteelyardError(
      `${printable(runFolder)} is not the folder of a finished run: it has no model/model.json.`,
    );
  }
  const { topology, weights, metadata } = await readModelFile(path);
  const subject = `The Steelyard metadata in ${printable(path)}`;
  return {
    ...parseSettings(modelMetadataSchema, metadata.steelyard, subject),
    model: markTrainable(topology, weights),
  };
}
