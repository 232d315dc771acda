import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { encodeTable, type Source } from '../../shared/data/index.js';
import { createNetwork } from '../../shared/engines/select.js';
import { SteelyardError } from '../../shared/errors.js';
import type { ClassPredictions } from '../../shared/metrics/classes.js';
import { flatWeights } from '../../shared/model/definition.js';
import { markTrainable } from '../../shared/model/trainable.js';
import { createObjective } from '../../shared/objectives/index.js';
import { parseSettings } from '../../shared/parse-settings.js';
import { printable } from '../../shared/text.js';
import { pointAt } from '../../shared/training/points.js';
import { outputRows, predictClasses } from '../../shared/training/predictions.js';
import { readTableLike } from './context.js';
import type { Cell } from './csv.js';
import { modelMetadataSchema } from './exported-model.js';
import { readModelFile } from './model-file.js';

export interface Predictions {
  /** `prediction`, then `score` for two classes or `p_<class>` for each of more; or `embedding_<k>`. */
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
  const { encoding, threshold, scoring } = parseSettings(
    modelMetadataSchema,
    metadata.steelyard,
    `The Steelyard metadata in ${printable(path)}`,
  );
  const objective = scoring && createObjective(scoring);
  const table = await readTableLike(source, encoding);
  const { data, notes } = encodeTable(table, encoding, { labels: 'ignored', keepGroups: objective !== undefined });
  const model = markTrainable(topology, weights);
  // How Hessian-vector products are taken is of no interest to a prediction.
  const network = await createNetwork(model, { onNote: () => undefined });
  try {
    const point = await pointAt(network, objective, data, flatWeights(model));
    if (encoding.classes !== null)
      return { ...tabulate(predictClasses(objective, point, threshold), encoding.classes), notes };
    const embedding = Array.from({ length: point.width }, (_, k) => `embedding_${k + 1}`);
    return { columns: point.width === 1 ? ['prediction'] : embedding, rows: outputRows(point, encoding), notes };
  } finally {
    network.dispose();
  }
}

function tabulate(
  { predicted, probabilities }: ClassPredictions,
  classes: readonly string[],
): Omit<Predictions, 'notes'> {
  const first = classes.length === 2 ? 1 : 0;
  return {
    columns: ['prediction', ...(first === 1 ? ['score'] : classes.map((name) => `p_${name}`))],
    rows: Array.from(predicted, (index, row) => [
      classes[index],
      ...probabilities.subarray(row * classes.length + first, (row + 1) * classes.length),
    ]),
  };
}
