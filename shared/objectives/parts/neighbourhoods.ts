// Runs dense layers on a graph, where each reads the mean over a node and its neighbours. The engine computes the first
// layer, whose inputs are fixed and wide. The narrow ones after it are Terms, between which the trackers sit.
import { type Adjacency, selectRows } from '../../data/dataset.js';
import type { Network } from '../../engines/network.js';
import { SteelyardError } from '../../errors.js';
import { Random } from '../../math/random.js';
import { indices, sum } from '../../math/vectors.js';
import type { GraphNode } from '../../model/graph/operations.js';
import type { Batch, Pass, PassNetwork } from '../objective.js';
import { differentiate } from './derivatives.js';
import { matrixProduct, weightedRows } from './matrices.js';
import type { Memory } from './memory.js';
import { memoizeByModel, ownDenseWeights } from './model-parts.js';
import { Term } from './term.js';
import { type Averaging, track } from './trackers.js';

/** A dense layer after the first. Its kernel and bias start at these places in what follows the first layer's weights. */
interface Layer {
  readonly inputs: number;
  readonly units: number;
  readonly kernel: number;
  readonly bias?: number;
  readonly hasRelu: boolean;
}

/** One layer's means: for each of `nodes`, which rows of the layer below it reads, and with what weights. */
interface Block {
  readonly nodes: readonly number[];
  readonly terms: readonly (readonly [row: number, weight: number])[][];
}

const isRelu = ({ operation }: GraphNode): boolean =>
  operation.kind === 'rectifier' && operation.leak === 0 && operation.cap === Number.POSITIVE_INFINITY;

const layersOf = memoizeByModel(async (model) => {
  const chain = model.graph.nodes.filter(({ batched }) => batched);
  const dense = chain.filter(({ operation }) => operation.kind === 'dense');
  const weights = dense.map((node) => ownDenseWeights(node, model) ?? []);
  const cut = dense[1]?.inputs[0] ?? chain[chain.length - 1];
  const fits =
    dense[0]?.inputs[0] === chain[0] &&
    chain.every((node, i) => i === 0 || (node.inputs[0] === chain[i - 1] && (dense.includes(node) || isRelu(node)))) &&
    weights.every(({ length }) => length > 0) &&
    [...model.offsets.keys()].every((spec, i) => spec === weights.flat()[i] && !spec.regularizer);
  if (!fits) {
    throw new SteelyardError(
      'The objective "gnn-feature-momentum" needs trainable dense layers with ReLU between them, and no regularizers. ' +
        'Use the model "mlp" with the activation "relu", or "linear".',
    );
  }
  const first = await model.networkTo(cut, new Map([...model.tensors].filter(([spec]) => weights[0].includes(spec))));
  const firstSize = sum(first.layerSizes);
  const layers = dense.slice(1).map((node, i): Layer => {
    const [kernel, bias] = weights[i + 1].map((spec) => Number(model.offsets.get(spec)) - firstSize);
    const hasRelu = chain.some((next) => next.inputs[0] === node && isRelu(next));
    return { inputs: node.inputs[0].shape[0], units: node.shape[0], kernel, bias, hasRelu };
  });
  return { first, firstSize, layers };
});

/**
 * Estimates each node's mean as (own + degree * the mean of the chosen neighbours) / (degree + 1).
 * `below` lists the nodes that this reads.
 */
function blockOf(
  { starts, neighbours }: Adjacency,
  nodes: readonly number[],
  choose: (degree: number) => Iterable<number>,
): Block & { below: number[] } {
  const rows = new Map<number, number>();
  const rowOf = (node: number): number => rows.get(node) ?? rows.set(node, rows.size).size - 1;
  const terms = nodes.map((node) => {
    const degree = starts[node + 1] - starts[node];
    const own = [rowOf(node), 1 / (degree + 1)] as const;
    const chosen = [...choose(degree)];
    const weight = degree / (degree + 1) / chosen.length;
    return [own, ...chosen.map((k) => [rowOf(neighbours[starts[node] + k]), weight] as const)];
  });
  return { nodes, terms, below: [...rows.keys()] };
}

/** The means with their moving averages as values. Each unit has a table of its own, by node. */
function tracked(means: Term, layer: number, { nodes }: Block, memory: Memory, averaging: Averaging): Term {
  const width = means.length / nodes.length;
  const [slots, ema] = [{ scope: 'nodes', ids: nodes } as const, { ...averaging, tracker: 'ema', theta: 0 } as const];
  const u = new Float64Array(means.length);
  for (let unit = 0; unit < width; unit++) {
    const column = Term.of(nodes.map((_, row) => means.values[row * width + unit]));
    const { values } = track({ memory }, `mean${layer}.${unit}`, slots, column, ema);
    for (let row = 0; row < nodes.length; row++) u[row * width + unit] = values[row];
  }
  return means.shiftedTo(u);
}

/** A pass over the batch's nodes. With a seed each layer samples `neighbours` of a node's, and without one it takes all. */
export async function neighbourhoodPass(
  whole: Network,
  batch: Batch & Required<Pick<Batch, 'graph' | 'graphNodes'>>,
  { neighbours, ...averaging }: Averaging & { readonly neighbours: number },
): Promise<Pass> {
  const { first, firstSize, layers } = await layersOf(whole);
  const { graph, graphNodes, seed } = batch;
  const random = seed === undefined ? undefined : new Random(seed, 'neighbours');
  const choose = (degree: number): Iterable<number> =>
    random && degree > neighbours ? random.sample(degree, neighbours) : indices(degree);
  const blocks: Block[] = [];
  let nodes = [...graphNodes];
  for (const _ of layers) {
    const { below, ...block } = blockOf(graph, nodes, choose);
    blocks.unshift(block);
    nodes = below;
  }
  const below = { inputs: selectRows(graph.nodes, nodes).inputs, seed };

  const logitsOf = (hidden: Term, weights: Term, memory?: Memory): Term =>
    layers.reduce((h, { inputs, units, kernel, bias, hasRelu }, i) => {
      const means = weightedRows(h, inputs, blocks[i].terms);
      const u = memory ? tracked(means, i + 2, blocks[i], memory, averaging) : means;
      const product = matrixProduct(u, weights.pick(indices(inputs * units).map((k) => kernel + k)), inputs);
      const places = bias === undefined ? undefined : indices(product.length).map((k) => bias + (k % units));
      const z = places ? product.plus(weights.pick(places)) : product;
      return hasRelu ? z.map((x) => [Math.max(x, 0), Number(x > 0), 0]) : z;
    }, hidden);
  const head = (w: Float32Array): Float32Array => w.subarray(0, firstSize);
  const tail = (w: Float32Array): Float32Array => w.subarray(firstSize);

  const network = (memory?: Memory): PassNetwork => ({
    outputSize: whole.outputSize,
    outputs: async (w) =>
      Float32Array.from(logitsOf(Term.of(await first.outputs(head(w), below)), Term.of(tail(w))).values),
    gradient: (w, _, outputGradient, into) =>
      first.gradient(
        head(w),
        below,
        (h, dh) => {
          const [hidden, weights] = [Term.variable(h), Term.variable(tail(w))];
          const z = logitsOf(hidden, weights, memory);
          const dz = new Float32Array(z.length);
          outputGradient(new Float32Array(z.values), dz);
          const { gradient } = differentiate(z.times(dz).sum());
          dh.set(gradient(hidden));
          tail(into).set(gradient(weights));
        },
        head(into),
      ),
    hvp: (w, v, _, outputHvp, into) =>
      first.hvp(
        head(w),
        head(v),
        below,
        (h, rh, dh, rdh) => {
          const [hidden, weights] = [Term.variable(h, rh), Term.variable(tail(w), tail(v))];
          const z = logitsOf(hidden, weights);
          const [dz, rdz] = [new Float32Array(z.length), new Float32Array(z.length)];
          outputHvp(new Float32Array(z.values), new Float32Array(z.tangents ?? []), dz, rdz);
          const { gradient, product } = differentiate(z.times(Term.variable(dz, rdz)).sum());
          dh.set(gradient(hidden));
          rdh.set(product(hidden));
          tail(into).set(product(weights));
        },
        head(into),
      ),
  });
  return { batch, network };
}
