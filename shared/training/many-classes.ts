// Exact predictions and metrics where the logits of all rows would not fit in memory.
import type { Dataset } from '../data/dataset.js';
import type { Network } from '../engines/network.js';
import { createNode } from '../model/graph/node.js';
import { memoizeByModel } from '../objectives/parts/model-parts.js';

const LOGITS_AT_ONCE = 2 ** 23;
const TOP = 5;

export interface RankedRow {
  /** The likeliest classes, best first. */
  readonly classes: readonly number[];
  readonly probabilities: readonly number[];
  /** The cross-entropy of the row's label. */
  readonly loss: number;
}

/** The engine's exponentials are several times faster than JavaScript's. */
const withLogSoftmax = memoizeByModel(({ graph: { nodes }, tensors, networkTo }) =>
  networkTo(createNode('probabilities', { kind: 'logSoftmax' }, nodes[nodes.length - 1]), tensors),
);

/** `z` holds one row's log probabilities. */
function rank(z: Float32Array, label: number): RankedRow {
  const classes: number[] = [];
  let least = Number.NEGATIVE_INFINITY;
  for (let k = 0; k < z.length; k++) {
    if (!(z[k] > least)) continue;
    classes.splice(classes.findLastIndex((other) => z[other] >= z[k]) + 1, 0, k);
    classes.splice(TOP);
    if (classes.length === TOP) least = z[classes[TOP - 1]];
  }
  return { classes, probabilities: classes.map((k) => Math.exp(z[k])), loss: -z[label] };
}

export async function rankClasses(network: Network, w: Float32Array, data: Dataset): Promise<RankedRow[]> {
  const { inputSize, outputSize } = network;
  const atOnce = Math.ceil(LOGITS_AT_ONCE / outputSize);
  const ranked: RankedRow[] = [];
  for (let first = 0; first < data.rows; first += atOnce) {
    const inputs = data.inputs.subarray(first * inputSize, (first + atOnce) * inputSize);
    const z = await (await withLogSoftmax(network)).outputs(w, { inputs });
    for (let at = 0; at < z.length; at += outputSize) {
      ranked.push(rank(z.subarray(at, at + outputSize), data.labels[ranked.length]));
    }
  }
  return ranked;
}

export async function manyClassMetrics(
  network: Network,
  w: Float32Array,
  data: Dataset,
): Promise<{ loss: number; accuracy?: number; top5Accuracy?: number }> {
  const ranked = await rankClasses(network, w, data);
  const mean = (of: (row: RankedRow, label: number) => number | boolean): number =>
    ranked.reduce((total, row, i) => total + Number(of(row, data.labels[i])), 0) / data.rows;
  const loss = mean((row) => row.loss);
  if (!Number.isFinite(loss)) return { loss: Number.NaN };
  return {
    loss,
    accuracy: mean(({ classes }, label) => classes[0] === label),
    top5Accuracy: mean(({ classes }, label) => classes.includes(label)),
  };
}

export async function predictLikeliest(
  network: Network,
  w: Float32Array,
  data: Dataset,
  names: readonly string[],
): Promise<{ prediction: string; likeliest: string[]; probabilities: Record<string, number> }[]> {
  return (await rankClasses(network, w, data)).map(({ classes, probabilities }) => {
    const likeliest = classes.map((k) => names[k]);
    const byName = Object.fromEntries(likeliest.map((name, i) => [name, probabilities[i]]));
    return { prediction: likeliest[0], likeliest, probabilities: byName };
  });
}
