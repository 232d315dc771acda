// A `.keras` file: a zip archive with config.json, metadata.json and the weights in HDF5.
import { createReadStream } from 'node:fs';
import { ZipArchive } from '../../../shared/data/formats/zip.js';
import { SteelyardError } from '../../../shared/errors.js';
import { concatBytes, readBytes } from '../../../shared/files.js';
import { isRecord } from '../../../shared/guards.js';
import { printable } from '../../../shared/text.js';
import { isHdf5, legacyFormatError } from './formats.js';
import { readHdf5Weights } from './hdf5.js';
import { type KerasModel, normalizeKerasModel } from './normalize.js';

const MAX_FILE_BYTES = 2 ** 30;
const MAX_JSON_BYTES = 64 * 2 ** 20;
/** Keras does not compress, and weights hardly shrink. An archive that unpacks to far more was made to fill the memory. */
const MAX_RATIO = 100;
const WEIGHTS = 'model.weights.h5';

function unpack(zip: ZipArchive, name: string, part: string, maxBytes: number): Uint8Array {
  const entry = zip.entries.get(part);
  if (!entry) throw new SteelyardError(`${name} is not a Keras model: it holds no ${part}.`);
  if (entry.size > maxBytes)
    throw new SteelyardError(`The ${part} in ${name} is larger than the limit of ${maxBytes / 2 ** 20} MiB.`);
  if (entry.size > Math.max(2 ** 24, MAX_RATIO * entry.packedSize)) {
    throw new SteelyardError(`${name} unpacks to over ${MAX_RATIO} times its size, which no real model does.`);
  }
  return concatBytes([...zip.read(part)]);
}

function readParts(bytes: Uint8Array, name: string): { config: unknown; metadata: unknown; weights: Uint8Array } {
  try {
    const zip = new ZipArchive(bytes, name);
    if (zip.entries.has('model.weights.json')) {
      throw new SteelyardError(`${name} has its weights in shards. Save it again without max_shard_size.`);
    }
    const [config, metadata] = ['config.json', 'metadata.json'].map((part) =>
      parsePythonJson(unpack(zip, name, part, MAX_JSON_BYTES)),
    );
    return { config, metadata, weights: unpack(zip, name, WEIGHTS, MAX_FILE_BYTES) };
  } catch (cause) {
    if (cause instanceof SteelyardError) throw cause;
    throw new SteelyardError(`${name} is damaged, cut short or not a .keras file. Copy or save it again.`, { cause });
  }
}

/** Python writes Infinity and NaN, which JSON lacks, as in an optimizer's settings. They are read as text. */
function parsePythonJson(bytes: Uint8Array): unknown {
  const text = new TextDecoder().decode(bytes);
  return JSON.parse(
    text.replace(/"(?:[^"\\]+|\\.)*"?|-?Infinity|NaN/g, (token) => (token[0] === '"' ? token : `"${token}"`)),
  );
}

export async function readKerasFile(path: string): Promise<KerasModel> {
  const name = printable(path);
  const bytes = await readBytes(createReadStream, path, MAX_FILE_BYTES);
  if (isHdf5(bytes)) throw legacyFormatError(path);
  const { config, metadata, weights } = readParts(bytes, name);
  const version = isRecord(metadata) && /^\d/.test(String(metadata.keras_version)) ? metadata.keras_version : '3';
  return normalizeKerasModel({ keras_version: version, model_config: config }, await readHdf5Weights(weights, name));
}
