import { runInNewContext } from 'node:vm';
import { Dataset, File, Group, ready } from 'h5wasm';
import { SteelyardError } from '../../../shared/errors.js';
import { sizeOf } from '../../../shared/math/shapes.js';
import { quoted } from '../../../shared/text.js';
import type { StoredWeight } from './weight-names.js';

/** The library has a file system of its own, in memory, so a link in a file reaches nothing on the disk. */
const FILE = 'weights.h5';
/** Links may form a circle. Real models have a few entries a layer, and nest a few levels deep. */
const MAX_ENTRIES = 100_000;
const MAX_DEPTH = 64;
/** A damaged file can send the library into an endless loop. */
const TIMEOUT_MS = 60_000;

function readDatasets(root: Group, fileBytes: number, name: string): StoredWeight[] {
  const weights: StoredWeight[] = [];
  let [entries, bytes] = [0, 0];
  const visit = (group: Group, parents: readonly string[]): void => {
    for (const key of group.keys()) {
      if (parents.length === 0 && /^_?(optimizer|metrics)/.test(key)) continue;
      if (++entries > MAX_ENTRIES || parents.length > MAX_DEPTH) throw new Error('Too many entries.');
      const entry = group.get(key);
      if (entry instanceof Group) visit(entry, [...parents, key]);
      if (!(entry instanceof Dataset)) continue;
      const path = [...parents, key].join('/');
      const { shape, dtype, metadata } = entry;
      if (shape === null || typeof dtype !== 'string' || !/^<[fdiIqQ]$/.test(dtype)) {
        throw new SteelyardError(
          `The weight ${quoted(path)} in ${name} is not stored as float32. Save the model with float32 weights.`,
        );
      }
      // Keras stores every value plainly, so the file is at least as large as its weights.
      bytes += sizeOf(shape) * metadata.size;
      if (bytes > fileBytes) throw new Error('The weights are larger than their file.');
      const { value } = entry;
      const numbers = (shape.length === 0 ? [value] : value) as ArrayLike<number | bigint>;
      weights.push({
        name: path,
        shape,
        values: value instanceof Float32Array ? value : Float32Array.from(numbers, Number),
      });
    }
  };
  visit(root, []);
  return weights;
}

/** Every array in a Keras weights file but those of its optimizer and metrics, named by its path. */
export async function readHdf5Weights(bytes: Uint8Array, name: string): Promise<StoredWeight[]> {
  const library = await ready;
  library.activate_throwing_error_handler();
  library.FS.writeFile(FILE, bytes);
  const read = (): StoredWeight[] => {
    const file = new File(FILE, 'r');
    try {
      return readDatasets(file, bytes.length, name);
    } finally {
      file.close();
    }
  };
  try {
    return runInNewContext('read()', { read }, { timeout: TIMEOUT_MS });
  } catch (cause) {
    if (cause instanceof SteelyardError) throw cause;
    throw new SteelyardError(`The weights in ${name} are damaged. Save the model again.`, { cause });
  } finally {
    library.FS.unlink(FILE);
  }
}
