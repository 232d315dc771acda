// Runs a classifier on a few of its classes. The last layer's columns for them make a narrow model of their own.
import type { Dataset } from '../../data/dataset.js';
import type { Network } from '../../engines/network.js';
import { SteelyardError } from '../../errors.js';
import { gather, scatter } from '../../math/gather.js';
import { Random } from '../../math/random.js';
import { sizeOf } from '../../math/shapes.js';
import { sum } from '../../math/vectors.js';
import { createNode } from '../../model/graph/node.js';
import type { Batch, Pass, PassNetwork, SparseWeights } from '../objective.js';
import { memoizeByModel, ownDenseWeights } from './model-parts.js';
import { memoizeByDataset } from './splits.js';

/** Narrow models come in multiples of this many columns, so that few are built. */
const COLUMN_STEP = 32;

/** How often each label occurs. */
export function countLabels(labels: Iterable<number>): Map<number, number> {
  const counts = new Map<number, number>();
  for (const label of labels) counts.set(label, (counts.get(label) ?? 0) + 1);
  return counts;
}

const labelCounts: (data: Dataset) => Map<number, number> = memoizeByDataset(({ labels }) => countLabels(labels));

/** For a list of classes: the model with only their logits, and the places of its weights in the whole w. */
const narrowing = memoizeByModel((model) => {
  const { graph, tensors, offsets } = model;
  const last = graph.nodes[graph.nodes.length - 1];
  const head = ownDenseWeights(last, model);
  if (!head) {
    throw new SteelyardError(
      'The objective "extreme-multiclass" needs a model that ends in a trainable dense layer, without adapters or shared weights.',
    );
  }
  const [classes] = last.shape;
  const networks = new Map<number, Promise<Network>>();

  const create = (width: number): Promise<Network> => {
    const narrow = head.map((spec) => ({ ...spec, shape: [...spec.shape.slice(0, -1), width] }));
    const weights = [...tensors].map(([spec, tensor]) => {
      const own = narrow[head.indexOf(spec)];
      const values = own && new Float32Array(sizeOf(own.shape));
      return own ? ([own, { ...tensor, shape: own.shape, values }] as const) : ([spec, tensor] as const);
    });
    const parameters = narrow.map((spec) => createNode(last.layer, { kind: 'weight', spec }));
    return model.networkTo(createNode(last.layer, last.operation, last.inputs[0], ...parameters), new Map(weights));
  };

  return async (columns: readonly number[], lrFactor: number): Promise<SparseWeights> => {
    const creating = networks.get(columns.length) ?? create(columns.length);
    networks.set(columns.length, creating);
    const network = await creating;
    const places = new Int32Array(sum(network.layerSizes));
    const lrFactors = new Float32Array(places.length);
    let at = 0;
    for (const [spec, start] of offsets) {
      const [first, end] = [at, start + sizeOf(spec.shape)];
      if (!head.includes(spec)) for (let i = start; i < end; i++) places[at++] = i;
      else for (let row = start; row < end; row += classes) for (const column of columns) places[at++] = row + column;
      lrFactors.fill(head.includes(spec) ? lrFactor : 1, first, at);
    }
    return { network, places, lrFactors };
  };
});

/** The narrow model as a function of the whole w. Its derivatives are 0 for the other classes. */
function onWholeWeights({ network, places }: SparseWeights): PassNetwork {
  const scattered = async (into: Float32Array, fill: (part: Float32Array) => Promise<void>): Promise<void> => {
    const part = new Float32Array(places.length);
    await fill(part);
    scatter(into.fill(0), places, part);
  };
  return {
    outputSize: network.outputSize,
    outputs: (w, batch) => network.outputs(gather(w, places), batch),
    gradient: (w, batch, outputGradient, into) =>
      scattered(into, (part) => network.gradient(gather(w, places), batch, outputGradient, part)),
    hvp: (w, v, batch, outputHvp, into) =>
      scattered(into, (part) => network.hvp(gather(w, places), gather(v, places), batch, outputHvp, part)),
  };
}

/** A pass over the batch's own classes and `uniform` random ones. Its labels are columns of the narrow model. */
export async function sampleClassesPass(
  whole: Network,
  batch: Batch,
  uniform: number,
  lrFactor: number,
): Promise<Pass> {
  const { labels, source, seed = 0 } = batch;
  const total = whole.outputSize;
  const drawn = uniform > 0 ? new Random(seed, 'classes').sample(total, uniform) : [];
  const draws = countLabels([...labels, ...drawn]);
  const classes = [...draws.keys()];
  const unknown = classes.find((label) => !(Number.isInteger(label) && label >= 0 && label < total));
  if (unknown !== undefined) {
    throw new SteelyardError(`A row has the label ${unknown}, but the model knows the classes 0 to ${total - 1}.`);
  }
  // Spare columns repeat the first class. They count for nothing, and `scatter` prefers the first.
  const width = COLUMN_STEP * Math.ceil(Math.min(total, labels.length + drawn.length) / COLUMN_STEP);
  const padded = Array.from({ length: width }, (_, k) => classes[k] ?? classes[0]);
  const sparse = await (await narrowing(whole))(padded, lrFactor);

  // Each class's draws over their expected number, among the other rows' labels and the uniform ones.
  const counts = source ? labelCounts(source) : countLabels(labels);
  const perRow = (labels.length - 1) / Math.max(1, (source?.rows ?? labels.length) - 1);
  const importance = new Float64Array(width);
  for (const [k, label] of classes.entries()) {
    importance[k] = Number(draws.get(label)) / (perRow * (counts.get(label) ?? 0) + drawn.length / total);
  }
  const columns = new Map(classes.map((label, k) => [label, k]));
  const network = onWholeWeights(sparse);
  return {
    batch: {
      ...batch,
      labels: labels.map((label) => Number(columns.get(label))),
      classSample: { total, importance: uniform > 0 ? importance : undefined },
    },
    network: () => network,
    sparse,
  };
}
