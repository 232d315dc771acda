import { createReadStream } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import * as z from 'zod';
import { readJson } from '../../shared/data/json.js';
import { SteelyardError } from '../../shared/errors.js';
import { concatBytes, readBytes } from '../../shared/files.js';
import { sizeOf } from '../../shared/math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../shared/model/definition.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { printable, quoted } from '../../shared/text.js';

const MAX_JSON_BYTES = 64 * 2 ** 20;
const MAX_SHARD_BYTES = 1024 * 2 ** 20;
export const ONNX_FILE: RegExp = /\.onnx$/i;
const WEIGHTS_FILE = 'weights.bin';

const weightEntry = z.object({
  name: z.string(),
  shape: z.array(z.number().int().min(0)),
  dtype: z.literal('float32'),
  quantization: z.undefined({ error: 'is not supported: export the model with float32 weights.' }).optional(),
});

const modelFileSchema = z.object({
  format: z.literal('layers-model', { error: 'must be "layers-model": a graph model cannot be trained.' }).optional(),
  modelTopology: z.record(z.string(), z.unknown()),
  weightsManifest: z.array(z.object({ paths: z.array(z.string()), weights: z.array(weightEntry) })).default([]),
  userDefinedMetadata: z.record(z.string(), z.unknown()).default({}),
});

export interface ModelFile {
  readonly topology: ModelDefinition['topology'];
  /** Empty for a file that holds a topology alone. */
  readonly weights: readonly Omit<WeightTensor, 'trainable'>[];
  readonly metadata: Readonly<Record<string, unknown>>;
  /** What the user should know about how the file was read. */
  readonly notes?: readonly string[];
}

/** Makes the bytes of one ONNX model with these weights. */
export type OnnxFileWriter = (weights: ModelDefinition['weights'], metadata: ModelFile['metadata']) => Uint8Array;

async function readModelJson(path: string): Promise<z.output<typeof modelFileSchema>> {
  const json = await readJson(createReadStream, path, MAX_JSON_BYTES);
  const isBare = typeof json === 'object' && json !== null && 'class_name' in json;
  return parseSettings(modelFileSchema, isBare ? { modelTopology: json } : json, `The model ${printable(path)}`);
}

/** The names of the files beside a `model.json` that hold its weights. */
export async function weightFilesOf(path: string): Promise<string[]> {
  if (ONNX_FILE.test(path)) return (await import('../model-files/onnx/index.js')).externalFilesOf(path);
  return (await readModelJson(path)).weightsManifest.flatMap(({ paths }) => paths);
}

/** Reads a TensorFlow.js layers `model.json`, or the bare topology that `model.toJSON()` gives. */
export async function readModelFile(path: string): Promise<ModelFile> {
  if (ONNX_FILE.test(path)) {
    const { readOnnxFile } = await import('../model-files/onnx/index.js');
    return readOnnxFile(path);
  }
  const file = await readModelJson(path);
  const weights: Omit<WeightTensor, 'trainable'>[] = [];
  for (const group of file.weightsManifest) {
    const shards: Uint8Array[] = [];
    for (const shard of group.paths) {
      shards.push(await readBytes(createReadStream, join(dirname(path), shard), MAX_SHARD_BYTES));
    }
    const bytes = concatBytes(shards);
    let offset = 0;
    for (const { name, shape } of group.weights) {
      const end = offset + 4 * sizeOf(shape);
      if (end > bytes.length) {
        throw new SteelyardError(`The weight files of ${printable(basename(path))} end before ${quoted(name)} does.`);
      }
      weights.push({ name, shape, values: new Float32Array(bytes.slice(offset, end).buffer) });
      offset = end;
    }
  }
  return { topology: file.modelTopology, weights, metadata: file.userDefinedMetadata };
}

/** The files of a model that stock `tf.loadLayersModel` opens, by name. */
export function modelFiles(model: ModelDefinition, metadata: ModelFile['metadata']): Map<string, string | Uint8Array> {
  const weights = model.weights.map(({ name, shape }) => ({ name, shape, dtype: 'float32' }));
  const json = {
    format: 'layers-model',
    generatedBy: 'Steelyard',
    convertedBy: null,
    modelTopology: model.topology,
    weightsManifest: [{ paths: [WEIGHTS_FILE], weights }],
    userDefinedMetadata: metadata,
  };
  const bytes = model.weights.map(({ values }) => new Uint8Array(values.buffer, values.byteOffset, values.byteLength));
  return new Map<string, string | Uint8Array>([
    [WEIGHTS_FILE, concatBytes(bytes)],
    ['model.json', JSON.stringify(json)],
  ]);
}
