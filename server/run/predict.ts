import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import type { RawData } from '../../shared/data/encode-data.js';
import type { EmbedOptions } from '../../shared/data/encoder/encoder.js';
import type { BinaryLabel, Encoding } from '../../shared/data/encoding.js';
import type { Source } from '../../shared/data/index.js';
import { createInferenceNetwork } from '../../shared/engines/select.js';
import { createPredictor } from '../../shared/predict/predictor.js';
import type { Prediction } from '../../shared/training/predict-rows.js';
import type { Cell } from './csv.js';
import { readRunModel } from './exported-model.js';

export interface Predictions {
  /** `file` for photos or `node` for a graph; `prediction`, then `score` for two classes or `p_<class>` for each of more; or `embedding_<k>`. */
  readonly columns: readonly string[];
  /** One for each row of the data, in its order. */
  readonly rows: readonly (readonly Cell[])[];
  readonly notes: readonly string[];
}

/** Here a string is a path, where for a client it is a file's text. */
export function asRawData(data: Source | RawData): RawData {
  return typeof data === 'string' || typeof Object(data).images === 'string'
    ? { path: data as Source }
    : (data as RawData);
}

/** Two columns for each label: its class, spelled as in the validation rows, and its probability. */
function tabulateLabels(predictions: Prediction[], labels: readonly BinaryLabel[]): Omit<Predictions, 'notes'> {
  const rows = predictions.map(({ prediction, probabilities = {} }) => {
    const applying = new Set(prediction as string[]);
    return labels.flatMap(({ name, classes }) => [classes[Number(applying.has(name))], probabilities[name]]);
  });
  return { columns: labels.flatMap(({ name }) => [name, `p_${name}`]), rows };
}

/** The likeliest classes in order, each with its probability. */
function tabulateLikeliest(predictions: Prediction[]): Omit<Predictions, 'notes'> {
  const rows = predictions.map(({ likeliest = [], probabilities = {} }) =>
    likeliest.flatMap((name) => [name, probabilities[name]]),
  );
  const suffixes = (predictions[0].likeliest ?? []).map((_, i) => (i === 0 ? '' : `_${i + 1}`));
  return { columns: suffixes.flatMap((suffix) => [`prediction${suffix}`, `probability${suffix}`]), rows };
}

function tabulate(predictions: Prediction[], { classes, labels }: Encoding): Omit<Predictions, 'notes'> {
  if (labels) return tabulateLabels(predictions, labels);
  if (predictions[0]?.likeliest) return tabulateLikeliest(predictions);
  const rows = predictions.map(({ prediction, score, probabilities = {} }): Cell[] =>
    [prediction, score ?? classes?.map((name) => probabilities[name]) ?? []].flat(),
  );
  if (classes === null && rows[0]?.length > 1) return { columns: rows[0].map((_, k) => `embedding_${k + 1}`), rows };
  const scores = classes?.length === 2 ? ['score'] : (classes ?? []).map((name) => `p_${name}`);
  return { columns: ['prediction', ...scores], rows };
}

/** A run's predictions as a table, for a file's path or for rows. A label column is not needed. */
export async function predict(
  runFolder: string,
  data: Source | RawData,
  { onEncoding }: Pick<EmbedOptions, 'onEncoding'> = {},
): Promise<Predictions> {
  const platform = { createNetwork: createInferenceNetwork, open: createReadStream };
  const run = await readRunModel(runFolder);
  const folder = { open: createReadStream, locate: (name: string) => join(runFolder, 'model', name) };
  const predictor = await createPredictor({ ...run, folder }, platform, { onEncoding });
  try {
    const notes: string[] = [];
    const predictions = await predictor.predict(asRawData(data), { onNote: (note) => notes.push(note) });
    const { columns, rows } = tabulate(predictions, run.encoding);
    const name = (['file', 'node'] as const).find((key) => predictions[0]?.[key] !== undefined);
    if (name === undefined) return { columns, rows, notes };
    return { columns: [name, ...columns], rows: rows.map((row, i) => [predictions[i][name] ?? '', ...row]), notes };
  } finally {
    predictor.dispose();
  }
}
