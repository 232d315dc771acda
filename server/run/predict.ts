import { encodeTable, type Source } from '../../shared/data/index.js';
import { createNetwork } from '../../shared/engines/select.js';
import type { ClassPredictions } from '../../shared/metrics/classes.js';
import { flatWeights } from '../../shared/model/definition.js';
import { createObjective } from '../../shared/objectives/index.js';
import { pointAt } from '../../shared/training/points.js';
import { outputRows, predictClasses } from '../../shared/training/predictions.js';
import { readTableLike } from './context.js';
import type { Cell } from './csv.js';
import { readRunModel } from './exported-model.js';

export interface Predictions {
  /** `prediction`, then `score` for two classes or `p_<class>` for each of more; or `embedding_<k>`. */
  readonly columns: readonly string[];
  /** One for each row of the file, in its order. */
  readonly rows: readonly (readonly Cell[])[];
  readonly notes: readonly string[];
}

/** Applies a run's model, with the scaling that it was trained under, to a file. A label column is not needed. */
export async function predict(runFolder: string, source: Source): Promise<Predictions> {
  const { model, encoding, threshold, scoring } = await readRunModel(runFolder);
  const objective = scoring && createObjective(scoring);
  const table = await readTableLike(source, encoding);
  const { data, notes } = encodeTable(table, encoding, { labels: 'ignored', keepGroups: objective !== undefined });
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
