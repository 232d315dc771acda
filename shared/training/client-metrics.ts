import { type Dataset, selectRows, shuffledUnits } from '../data/dataset.js';
import type { Network } from '../engines/network.js';
import { Random } from '../math/random.js';
import type { Threshold } from '../metrics/classes.js';
import { createObjective } from '../objectives/registry.js';
import type { Briefing } from '../round/work.js';
import { evaluate, reportedLoss } from './evaluate.js';
import { referenceFor } from './points.js';

/** Enough to know an accuracy within one point. A larger client is measured on a fixed sample. */
export const MAX_CLIENT_METRIC_ROWS = 10_000;
/** With very many classes, the sample is also kept to under a second's work. */
const MAX_LOGITS = 2 ** 24;
/** A language model writes several answers for each row. */
const MAX_PROMPTS = 100;

/** The exported model on one client's own rows. A metric that is undefined on them is null. */
export type ClientMetrics = Readonly<Record<string, number | null>>;

/** The same on a device and in a simulation. There are none under the objective "own", which has no outputs to judge. */
export async function clientMetrics(
  network: Network,
  { task: { objective }, model, encoding }: Briefing,
  { weights, threshold }: { readonly weights: Float32Array; readonly threshold?: Threshold },
  data: Dataset,
  mostRows: number = MAX_CLIENT_METRIC_ROWS,
): Promise<ClientMetrics | undefined> {
  if (objective.name === 'own' || data.rows === 0) return undefined;
  const { manyClasses } = createObjective(objective).needs ?? {};
  const affordable = manyClasses ? Math.ceil(MAX_LOGITS / network.outputSize) : mostRows;
  const maxRows = Math.min(mostRows, encoding.language ? MAX_PROMPTS : affordable);
  const sample = (): number[] => shuffledUnits(data, new Random('client metrics')).flat().slice(0, maxRows);
  const rows =
    data.rows <= maxRows ? data : { ...selectRows(data, sample()), imageShape: data.imageShape, augment: data.augment };
  const metrics = await evaluate(network, objective, weights, rows, {
    threshold,
    labels: encoding.labels,
    reference: referenceFor(model, objective),
  });
  const inLabelUnits = { ...metrics, loss: reportedLoss(metrics.loss, encoding) };
  return Object.fromEntries(
    Object.entries(inLabelUnits).map(([name, value]) => [name, Number.isFinite(value) ? Number(value) : null]),
  );
}
