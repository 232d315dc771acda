import { Random } from '../../../math/random.js';
import { sizeOf } from '../../../math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../../model/definition.js';
import { matchWeights } from '../../../model/graph/match-weights.js';
import type { Graph } from '../../../model/graph/operations.js';
import type { WasmExecutor } from '../executor.js';
import type { FusedNode } from '../fusion.js';
import type { StatisticsListener } from '../steps/step.js';

/** Rows are normalized together in parts whose nodes hold about this many values, but in no smaller parts than this. */
const PART_VALUES = 2 ** 26;
const LEAST_PART_ROWS = 16;

export type UpdateBatchNorm = (executor: WasmExecutor, w: Float32Array, inputs: Float32Array, rows: number) => void;

/** The mean and variance of each channel, over all parts so far (Chan, Golub and LeVeque, 1979). */
class PooledMoments {
  readonly mean: Float64Array;
  readonly variance: Float64Array;
  private count = 0;

  constructor(channels: number) {
    this.mean = new Float64Array(channels);
    this.variance = new Float64Array(channels);
  }

  add(count: number, mean: Float64Array, variance: Float64Array): void {
    this.count += count;
    const share = count / this.count;
    for (let j = 0; j < mean.length; j++) {
      const gap = mean[j] - this.mean[j];
      this.mean[j] += share * gap;
      this.variance[j] = (1 - share) * (this.variance[j] + share * gap * gap) + share * variance[j];
    }
  }
}

/** Random parts of equal size, so that each is like the whole even where the rows are sorted. */
function* splitRows(inputs: Float32Array, rows: number, parts: number): Generator<Float32Array> {
  const size = inputs.length / rows;
  const order = new Random('batch normalization').shuffle(Array.from({ length: rows }, (_, row) => row));
  for (let part = 0; part < parts; part++) {
    const chosen = order.filter((_, i) => i % parts === part);
    const values = new Float32Array(chosen.length * size);
    for (const [i, row] of chosen.entries()) values.set(inputs.subarray(row * size, (row + 1) * size), i * size);
    yield values;
  }
}

/** Undefined where w holds no statistics. */
export function batchNormUpdater(
  graph: Graph,
  definition: ModelDefinition,
  partValues: number = PART_VALUES,
): UpdateBatchNorm | undefined {
  const tensors = matchWeights(graph.weights, definition.weights);
  const offsets = new Map<WeightTensor | undefined, number>();
  let end = 0;
  for (const tensor of definition.weights.filter(({ trainable }) => trainable)) {
    offsets.set(tensor, end);
    end += tensor.values.length;
  }
  const offsetOf = ({ operation }: FusedNode): number | undefined =>
    operation.kind === 'weight' ? offsets.get(tensors.get(operation.spec)) : undefined;
  const layers = graph.nodes.filter(({ operation }) => operation.kind === 'batchNorm');
  if (layers.every(({ inputs }) => offsetOf(inputs[3]) === undefined)) return undefined;
  const rowValues = graph.nodes.reduce((total, { batched, shape }) => total + (batched ? sizeOf(shape) : 0), 0);
  const partRows = Math.max(LEAST_PART_ROWS, Math.floor(partValues / rowValues));

  return (executor, w, inputs, rows) => {
    const pooled = new Map<FusedNode, PooledMoments>();
    const onStatistics: StatisticsListener = (node, count, mean, variance) => {
      const moments = pooled.get(node) ?? new PooledMoments(mean.length);
      moments.add(count, mean, variance);
      pooled.set(node, moments);
    };
    for (const part of splitRows(inputs, rows, Math.ceil(rows / partRows))) {
      executor.outputs(w, { inputs: part, onStatistics }, (part.length * rows) / inputs.length);
    }
    // A shared layer has one set of statistics for all its uses.
    const uses = new Map<number, Float64Array[]>();
    for (const [node, { mean, variance }] of pooled) {
      for (const [i, values] of [mean, variance].entries()) {
        const offset = offsetOf(node.inputs[3 + i]);
        if (offset !== undefined) uses.set(offset, [...(uses.get(offset) ?? []), values]);
      }
    }
    for (const [offset, all] of uses) {
      const average = all[0].map((_, j) => all.reduce((total, values) => total + values[j], 0) / all.length);
      w.set(average, offset);
    }
  };
}
