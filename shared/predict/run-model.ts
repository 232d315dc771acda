import * as z from 'zod';
import { encodingSchema } from '../data/encoding.js';
import { SteelyardError } from '../errors.js';
import { type OpenFile, readBytes } from '../files.js';
import type { Threshold } from '../metrics/classes.js';
import type { ModelDefinition, WeightTensor } from '../model/definition.js';
import { MAX_MODEL_JSON_BYTES, modelJsonSchema } from '../model/model-json.js';
import { markTrainable } from '../model/trainable.js';
import { readManifestWeights } from '../model/weights-manifest.js';
import { createObjective } from '../objectives/registry.js';
import { parseSettings } from '../parse-settings.js';
import type { Briefing } from '../round/work.js';
import { printable, quoted } from '../text.js';

/** Stored inside model.json as `userDefinedMetadata.steelyard`, so that the model and its scaling stay together. */
export const modelMetadataSchema = z.object({
  version: z.literal(1, { error: 'is from a newer Steelyard: upgrade to open this run.' }),
  objective: z.string(),
  encoding: encodingSchema,
  /** The logit above which a row is positive, where that is not 0. */
  threshold: z.union([z.number(), z.array(z.number())]).optional(),
  /** The whole objective, where a row's score depends on it. */
  scoring: z.looseObject({ name: z.string() }).optional(),
});

export type ModelMetadata = z.output<typeof modelMetadataSchema>;

/** A finished run's model, and what is stored with it. */
export type RunModel = ModelMetadata & {
  readonly model: ModelDefinition;
  /** Where its encoder's files are, if it has one. */
  readonly folder?: ModelFolder;
};

/** The files of a model's folder, wherever they are. */
export interface ModelFolder {
  /** A file's path or URL, which `open` takes and messages show. */
  locate(name: string): string;
  readonly open: OpenFile;
}

interface ParsedModel {
  readonly topology: ModelDefinition['topology'];
  readonly weights: readonly Omit<WeightTensor, 'trainable'>[];
  readonly metadata: Readonly<Record<string, unknown>>;
}

export function modelMetadata({ encoding, task: { objective } }: Briefing, threshold?: Threshold): ModelMetadata {
  const { logits, pass } = createObjective(objective);
  const scoring = (logits ?? pass) && objective;
  return { version: 1, objective: objective.name, encoding, threshold, scoring };
}

export function runModelOf({ topology, weights, metadata }: ParsedModel, path: string): RunModel {
  if (metadata.steelyard === undefined) {
    throw new SteelyardError(`${printable(path)} is not the model of a run: it does not say how rows become inputs.`);
  }
  return {
    ...parseSettings(modelMetadataSchema, metadata.steelyard, `The Steelyard metadata in ${printable(path)}`),
    model: markTrainable(topology, weights),
  };
}

function parseJsonBytes(bytes: Uint8Array, path: string): unknown {
  const text = new TextDecoder().decode(bytes);
  try {
    return JSON.parse(text);
  } catch (cause) {
    const problem = /^\s*</.test(text) ? 'is a web page, not a model. Check the address' : 'is not valid JSON';
    throw new SteelyardError(`${printable(path)} ${problem}.`, { cause });
  }
}

export async function readModelFolder({ locate, open }: ModelFolder, name = 'model.json'): Promise<RunModel> {
  const path = locate(name);
  const json = parseJsonBytes(await readBytes(open, path, MAX_MODEL_JSON_BYTES), path);
  const parsed = parseSettings(modelJsonSchema, json, `The model ${printable(path)}`);
  const weights = await readManifestWeights(printable(path), parsed.weightsManifest, open, async (shard) => {
    if (/^\w[\w.-]*$/.test(shard)) return locate(shard);
    throw new SteelyardError(`The model keeps weights in ${quoted(shard)}, which is not a file in its folder.`);
  });
  const run = runModelOf({ topology: parsed.modelTopology, weights, metadata: parsed.userDefinedMetadata }, path);
  return { ...run, folder: { locate, open } };
}
