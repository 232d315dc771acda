import * as tf from '@tensorflow/tfjs';
import { sizeOf } from '../../math/shapes.js';
import { topologicalOrder } from '../../math/topological-order.js';
import type { ModelDefinition, WeightTensor } from '../../model/definition.js';
import { matchWeights } from '../../model/graph/match-weights.js';
import type { Graph, GraphNode, WeightSpec } from '../../model/graph/operations.js';
import { unrollRecurrent } from '../../model/graph/recurrent.js';
import { type JvpTensor, linear } from './jvp.js';
import type { BoundWeights, PassMode, TfjsModel, TokenColumns } from './model.js';
import { computeNode, type NodeContext, rowsOf } from './operations/index.js';
import { tensorShape } from './operations/layout.js';
import { batchMoments } from './operations/normalization.js';

/** A step holds its inputs, its output and what it makes on the way: about this many times the largest node. */
const LIVE_NODES = 8;

type Tensors = Map<GraphNode, JvpTensor>;

/** For each element of a node that only picks from the input, its place in a row. */
function columnsOf({ operation, inputs, shape }: GraphNode): number[] | undefined {
  if (operation.kind === 'input') return Array.from({ length: sizeOf(shape) }, (_, column) => column);
  if (operation.kind === 'reshape') return columnsOf(inputs[0]);
  if (operation.kind !== 'slice') return undefined;
  const { axis, start, length, step } = operation;
  const [source, inner] = [columnsOf(inputs[0]), sizeOf(shape.slice(axis + 1))];
  return (
    source &&
    Array.from({ length: sizeOf(shape) }, (_, at) => {
      const line = Math.floor(at / inner);
      const picked = Math.floor(line / length) * inputs[0].shape[axis] + start + (line % length) * step;
      return source[picked * inner + (at % inner)];
    })
  );
}

function tokensOf({ nodes }: Graph): TokenColumns[] {
  return nodes.flatMap(({ layer, operation, inputs: [indices, table] }) => {
    const columns = operation.kind === 'embedding' && columnsOf(indices);
    return columns ? [{ layer, entries: table.shape[0], columns }] : [];
  });
}

/** Runs the graph that the wasm engine runs. */
export class GraphModel implements TfjsModel {
  readonly inputSize: number;
  readonly outputSize: number;
  readonly activationsPerRow: number;
  readonly regularizers: TfjsModel['regularizers'];
  readonly untrained: ReadonlySet<WeightTensor> = new Set();
  readonly hasStatistics: boolean;
  readonly tokens: readonly TokenColumns[];
  private readonly weights: ReadonlyMap<WeightSpec, WeightTensor>;
  private readonly logits: GraphNode;
  private readonly unrolled: Map<GraphNode, GraphNode> = new Map();
  /** The nodes that are the same in every pass, and all others. Each comes after its inputs. */
  private readonly fixed: Set<GraphNode> = new Set();
  private readonly varying: GraphNode[] = [];
  /** The last node to read each node. */
  private readonly lastReader: Map<GraphNode, GraphNode> = new Map();
  /** The fixed nodes that others read, from the first pass on. */
  private kept: Tensors | undefined;

  constructor(
    readonly definition: ModelDefinition,
    graph: Graph,
  ) {
    const { nodes } = graph;
    this.weights = matchWeights(graph.weights, definition.weights);
    this.logits = nodes[nodes.length - 1];
    this.inputSize = sizeOf(nodes[0].shape);
    this.outputSize = sizeOf(this.logits.shape);
    const largest = nodes.reduce((most, { batched, shape }) => (batched ? Math.max(most, sizeOf(shape)) : most), 1);
    this.activationsPerRow = LIVE_NODES * largest;
    this.regularizers = new Map([...this.weights].map(([{ regularizer }, weight]) => [weight, regularizer]));
    this.hasStatistics = nodes.some((node) => this.statisticsOf(node));
    this.tokens = tokensOf(graph);

    for (const node of nodes) {
      const { layer, operation, inputs } = node;
      if (operation.kind === 'recurrent')
        this.unrolled.set(node, unrollRecurrent(layer, operation.cell, inputs).hidden);
    }
    for (const node of topologicalOrder(this.logits, (each) => this.inputsOf(each))) {
      const varies = node.batched || node.operation.kind === 'dropout' || this.weightOf(node)?.trainable;
      if (varies || this.inputsOf(node).some((input) => !this.fixed.has(input))) this.varying.push(node);
      else this.fixed.add(node);
    }
    for (const node of [...this.fixed, ...this.varying]) {
      for (const input of this.inputsOf(node)) this.lastReader.set(input, node);
    }
  }

  notes(): string[] {
    return [];
  }

  forward(rows: tf.Tensor, bound: BoundWeights, { seed, onStatistic }: PassMode): JvpTensor {
    this.kept ??= this.computeFixed();
    const tensors = new Map(this.kept);
    for (const node of this.varying) {
      const weight = this.weightOf(node);
      const given = node.operation.kind === 'input' ? { value: rows } : weight && bound.get(weight);
      const statistics = this.statisticsOf(node);
      if (statistics && onStatistic) {
        const x = tensors.get(node.inputs[0]) as JvpTensor;
        const measured = tf.tidy(() => {
          const moments = batchMoments(rowsOf(x, node.shape[node.shape.length - 1]), 1);
          return moments ? [moments.mean.value, moments.variance.value] : [];
        });
        for (const [index, value] of measured.entries()) onStatistic(statistics[index], value);
      }
      const usesBatchStatistics = statistics && (seed !== undefined || onStatistic !== undefined);
      this.compute(node, tensors, given, { rows: rows.shape[0], seed, usesBatchStatistics });
    }
    return rowsOf(tensors.get(this.logits) as JvpTensor, this.outputSize);
  }

  dispose(): void {
    for (const { value } of this.kept?.values() ?? []) value.dispose();
  }

  private computeFixed(): Tensors {
    const tensors: Tensors = new Map();
    for (const node of this.fixed) {
      const weight = this.weightOf(node);
      const given = weight && { value: tf.tensor(weight.values, tensorShape(weight.shape)) };
      this.compute(node, tensors, given, { rows: 1 });
      given?.value.dispose();
    }
    for (const { value } of tensors.values()) tf.keep(value);
    return tensors;
  }

  /** Adds a node's tensor, and frees those that nothing else reads. A gradient keeps what it needs of them. */
  private compute(node: GraphNode, tensors: Tensors, given: JvpTensor | undefined, context: NodeContext): void {
    const inputs = given ? [given] : this.inputsOf(node).map((input) => tensors.get(input) as JvpTensor);
    const borrowed = new Set(inputs.flatMap(({ value, tangent }) => [value, tangent]));
    const owned = (part: tf.Tensor): tf.Tensor => (borrowed.has(part) ? tf.clone(part) : part);
    tensors.set(
      node,
      tf.tidy(() => ({ ...linear(computeNode(node, inputs, context), owned) })),
    );
    for (const input of this.inputsOf(node)) {
      if (this.lastReader.get(input) !== node || this.kept?.has(input)) continue;
      tf.dispose({ ...tensors.get(input) });
      tensors.delete(input);
    }
  }

  private inputsOf(node: GraphNode): readonly GraphNode[] {
    const steps = this.unrolled.get(node);
    return steps ? [steps] : node.inputs;
  }

  private weightOf({ operation }: GraphNode): WeightTensor | undefined {
    return operation.kind === 'weight' ? this.weights.get(operation.spec) : undefined;
  }

  /** The mean and the variance of a batch normalization, if they are in w. */
  private statisticsOf({ operation, inputs }: GraphNode): WeightTensor[] | undefined {
    if (operation.kind !== 'batchNorm') return undefined;
    const stored = inputs.slice(3).map((input) => this.weightOf(input));
    return stored.every((weight): weight is WeightTensor => weight?.trainable === true) ? stored : undefined;
  }
}
