import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { encodeTable, type Source } from '../../shared/data/index.js';
import { createNetwork } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import { flatWeights } from '../../shared/model/definition.js';
import { classPredictions } from '../../shared/model/predictions.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { parseSettings } from '../../shared/task/problems.js';
import { printable } from '../../shared/text.js';
import type { Cell } from './csv.js';
import { readModelFile } from './model-file.js';
import { modelNoteSchema } from './results.js';
import { readTableLike } from './setup.js';

export interface Predictions {
  /** `prediction`, then `score` for two classes or `p_<class>` for each of more. */
  readonly columns: readonly string[];
  /** One for each row of the file, in its order. */
  readonly rows: readonly (readonly Cell[])[];
  readonly notes: readonly string[];
}

/** Applies a run's model, with the scaling that it was trained under, to a file. A label column is not needed. */
export async function predict(runFolder: string, source: Source): Promise<Predictions> {
  const path = join(runFolder, 'model', 'model.json');
  if (!existsSync(path)) {
    throw new SteelyardError(
      `${printable(runFolder)} is not the folder of a finished run: it has no model/model.json.`,
    );
  }
  const { topology, weights, metadata } = await readModelFile(path);
  const { encoding } = parseSettings(
    modelNoteSchema,
    metadata.steelyard,
    `The Steelyard metadata in ${printable(path)}`,
  );
  const { data, notes } = encodeTable(await readTableLike(source, encoding), encoding, { labels: 'ignored' });
  const model = markTrainable(topology, weights);
  const network = await createNetwork(model);
  try {
    const z = await network.outputs(flatWeights(model), { inputs: data.inputs });
    return { ...tabulate(z, network.outputSize, encoding.classes), notes };
  } finally {
    network.dispose();
  }
}

function tabulate(z: Float32Array, width: number, classes: readonly string[] | null): Omit<Predictions, 'notes'> {
  if (classes === null) return { columns: ['prediction'], rows: Array.from(z, (value) => [value]) };
  const { predicted, probabilities } = classPredictions(z, width);
  const first = classes.length === 2 ? 1 : 0;
  return {
    columns: ['prediction', ...(first === 1 ? ['score'] : classes.map((name) => `p_${name}`))],
    rows: Array.from(predicted, (index, row) => [
      classes[index],
      ...probabilities.subarray(row * classes.length + first, (row + 1) * classes.length),
    ]),
  };
}
