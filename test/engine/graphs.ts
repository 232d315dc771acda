import { expect } from 'vitest';
import type { Network } from '../../shared/engines/network.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights, type ModelDefinition } from '../../shared/model/definition.js';
import { createGraph } from '../../shared/model/graph/graph.js';
import { constantNode, createNode } from '../../shared/model/graph/node.js';
import { type GraphNode, SMOOTH_FUNCTIONS } from '../../shared/model/graph/operations.js';
import { unrollRecurrent } from '../../shared/model/graph/recurrent.js';
import { serializeGraph } from '../../shared/model/graph/serialize.js';
import { reference } from './reference.js';
import { normals, relativeError, sineCurvature, sineSlope } from './support.js';

/** Builds a graph by hand, with seeded weights. */
export class GraphBuilder {
  private readonly specs = [];
  private readonly tensors = [];

  op(kind, options, ...inputs): GraphNode {
    return createNode(kind, { kind, ...options }, ...inputs);
  }

  weight(shape, { trainable = true, positive = false, regularizer = undefined } = {}): GraphNode {
    const name = `w${this.specs.length}`;
    const scale = shape.length > 1 ? sizeOf(shape.slice(0, -1)) ** -0.5 : 0.7;
    const values = normals(sizeOf(shape), name).map((u) => (positive ? 0.5 + Math.abs(u) : scale * u));
    const spec = { layer: name, role: name, name, shape, trainable, regularizer };
    this.specs.push(spec);
    this.tensors.push({ name, shape, trainable, values });
    return this.op('weight', { spec });
  }

  dense(x, units, options = {}): GraphNode {
    return this.op('dense', {}, x, this.weight([x.shape.at(-1), units], options), this.weight([units], options));
  }

  smooth(activation, x): GraphNode {
    return this.op('smooth', { activation }, x);
  }

  /** A trainable and curved layer, so that what follows gets tangents and must pass adjoints back. */
  hidden(x, units = x.shape.at(-1)): GraphNode {
    return this.smooth('tanh', this.dense(x, units));
  }

  convolution(x, filters, { size = 3, stride = 1, dilation = 1, pad = [1, 1], groups = 1, trainable = true } = {}) {
    const axis = (input) => {
      const output = Math.floor((input + pad[0] + pad[1] - dilation * (size - 1) - 1) / stride) + 1;
      return { input, output, size, stride, dilation, padBefore: pad[0] };
    };
    const isImage = x.shape.length === 3;
    const flat = { input: 1, output: 1, size: 1, stride: 1, dilation: 1, padBefore: 0 };
    const window = { y: axis(x.shape[0]), x: isImage ? axis(x.shape[1]) : flat, channels: x.shape.at(-1) };
    const kernel = this.weight([size, ...(isImage ? [size] : []), window.channels / groups, filters], { trainable });
    return this.op('convolution', { window, groups }, x, kernel, this.weight([filters], { trainable }));
  }

  /** Statistics that are trainable are those of each training batch. */
  batchNorm(x, { trainable = true, batchStatistics = false } = {}): GraphNode {
    const shape = x.shape.slice(-1);
    const affine = [this.weight(shape, { trainable, positive: true }), this.weight(shape, { trainable })];
    const statistics = [false, true].map((positive) => this.weight(shape, { trainable: batchStatistics, positive }));
    return this.op('batchNorm', { epsilon: 1e-3 }, x, ...affine, ...statistics);
  }

  /** The body's result goes through a dense layer to three logits. */
  definition(shape, body: (x: GraphNode) => GraphNode): ModelDefinition {
    const input = this.op('input', { shape });
    const y = body(input);
    const logits = this.dense(this.op('reshape', { shape: [sizeOf(y.shape)] }, y), 3);
    const topology = serializeGraph(createGraph(input, { logits, finalActivation: 'linear' }, this.specs));
    return { topology: JSON.parse(JSON.stringify(topology)), weights: this.tensors };
  }
}

type Body = (g: GraphBuilder, x: GraphNode) => GraphNode;

const constant = (value) => constantNode('constant', value);
const relu = (g, x, cap = Infinity) => g.op('rectifier', { leak: 0, cap }, x);
const transpose = (g, x, ...order) => g.op('transpose', { order }, x);
const reshape = (g, x, ...shape) => g.op('reshape', { shape }, x);
const slice = (g, x, axis, start, length, step = 1) => g.op('slice', { axis, start, length, step }, x);

const recurrentInputs = (g, x, gates, units, options = {}) => [
  g.dense(x, gates * units),
  g.weight([units, gates * units], options),
  g.weight([gates * units], options),
];

const attention: Body = (g, x) => {
  const heads = () => transpose(g, reshape(g, g.dense(x, 6), 5, 2, 3), 1, 0, 2);
  // The first key is never masked, so that every softmax has a term.
  const later = g.op('greater', {}, reshape(g, slice(g, slice(g, x, 1, 0, 1), 0, 1, 4), 4), constant(0.3));
  const masked = g.op('pad', { before: [1], after: [0] }, later);
  const scores = g.op('multiply', {}, g.op('matmul', {}, heads(), transpose(g, heads(), 0, 2, 1)), constant(0.6));
  const shares = g.op('softmax', {}, g.op('select', {}, masked, constant(-Infinity), scores));
  const dropped = g.op('dropout', { rate: 0.2, site: 'attention' }, shares);
  const mixed = reshape(g, transpose(g, g.op('matmul', {}, dropped, heads()), 1, 0, 2), 5, 6);
  const normalized = g.op('normalize', { width: 6, epsilon: 1e-5 }, g.op('add', {}, mixed, x));
  return g.op('scaleShift', {}, normalized, g.weight([6]), g.weight([6]));
};

const invertedResidual =
  (options): Body =>
  (g, x) => {
    const pointwise = { size: 1, pad: [0, 0] };
    const wide = relu(g, g.batchNorm(g.convolution(x, 10, pointwise), options), 1.5);
    const mixed = g.smooth('hardSwish', g.batchNorm(g.convolution(wide, 10, { groups: 10 }), options));
    const squeezed = g.op('multiply', {}, g.op('sum', { axis: 0 }, g.op('sum', { axis: 1 }, mixed)), constant(0.05));
    const excited = g.op('multiply', {}, mixed, g.smooth('sigmoid', g.dense(squeezed, 10)));
    return g.op('add', {}, x, g.batchNorm(g.convolution(excited, 3, pointwise), options));
  };

const convolutions = {
  depthwise: [6, { groups: 6 }],
  'depthwise with a stride and uneven padding': [6, { groups: 6, stride: 2, pad: [0, 1] }],
  'depthwise with a multiplier': [12, { groups: 6, size: 2, pad: [0, 0] }],
  'dilated depthwise': [6, { groups: 6, dilation: 2, pad: [2, 2] }],
  grouped: [4, { groups: 2, stride: 2 }],
  'widely padded': [2, { size: 2, pad: [2, 1], stride: 2 }],
  'strided pointwise': [5, { size: 1, pad: [0, 0], stride: 2 }],
} as const;
const NEEDS_POSITIVE = ['log', 'sqrt', 'rsqrt', 'reciprocal'];

const CASES: [string, number[], Body][] = [
  ...SMOOTH_FUNCTIONS.map((name): [string, number[], Body] => [
    name,
    [3],
    (g, x) => {
      const y = g.op('multiply', {}, g.dense(x, 7), constant(name === 'exp' ? 0.5 : 2));
      return g.smooth(
        name,
        NEEDS_POSITIVE.includes(name) ? g.op('add', {}, g.smooth('softplus', y), constant(0.3)) : y,
      );
    },
  ]),
  ...Object.entries(convolutions).map(([name, [filters, options]]): [string, number[], Body] => [
    `${name} convolution`,
    [5, 4, 2],
    (g, x) => g.smooth('tanh', g.convolution(g.hidden(x, 6), filters, options as never)),
  ]),
  ['depthwise convolution of a sequence', [7, 5], (g, x) => g.convolution(g.hidden(x), 5, { groups: 5 })],
  ['transpose', [2, 3, 5], (g, x) => transpose(g, g.hidden(transpose(g, x, 1, 2, 0)), 2, 0, 1)],
  ['slice', [6, 5], (g, x) => slice(g, slice(g, g.hidden(x), 0, 5, 3, -2), 1, 1, 2, 2)],
  ['pad', [2, 3], (g, x) => g.op('pad', { before: [1, 0], after: [2, 1] }, g.hidden(x))],
  ['broadcast', [3, 1, 2], (g, x) => g.op('broadcast', { shape: [2, 3, 4, 2] }, g.hidden(x))],
  ['sum', [3, 4, 5], (g, x) => g.op('sum', { axis: 2 }, g.op('sum', { axis: 0 }, g.hidden(x)))],
  ['broadcast sums', [3, 4], (g, x) => g.hidden(g.op('add', {}, g.hidden(x, 1), g.weight([2, 1, 5]), g.weight([])))],
  [
    'broadcast products',
    [3, 4],
    (g, x) =>
      g.op('multiply', {}, g.weight([3, 1]), g.op('multiply', {}, g.hidden(x, 1), g.hidden(slice(g, x, 0, 1, 1)))),
  ],
  ['a square', [5], (g, x) => [g.hidden(x)].map((y) => g.op('multiply', {}, y, y))[0]],
  [
    'a maximum',
    [2, 5],
    (g, x) => {
      const [a, b] = [g.hidden(x), g.weight([5])];
      return g.op('select', {}, g.op('greater', {}, a, b), a, b);
    },
  ],
  ['equal', [2, 5], (g, x) => g.op('multiply', {}, g.hidden(x), g.op('equal', {}, relu(g, x), constant(0)))],
  ['logSoftmax', [2, 5], (g, x) => g.op('logSoftmax', {}, g.dense(x, 5))],
  [
    'a weight joined to each row',
    [2, 3],
    (g, x) => g.hidden(g.op('concatenate', { axis: 0 }, g.weight([1, 3]), g.hidden(x))),
  ],
  ['a weight times each row', [2, 3, 4], (g, x) => g.op('matmul', {}, g.weight([2, 5, 3]), g.hidden(x))],
  [
    'computed weights',
    [4],
    (g, x) => {
      const tied = g.weight([5, 4]);
      const lowRank = g.op('matmul', {}, g.weight([5, 2]), g.smooth('tanh', g.dense(g.weight([2, 3]), 4)));
      const frozen = transpose(g, g.weight([4, 5], { trainable: false }), 1, 0);
      const bias = slice(g, g.op('add', {}, g.weight([9]), g.weight([9])), 0, 2, 5);
      const y = g.smooth('tanh', g.op('dense', {}, x, transpose(g, tied, 1, 0), bias));
      return g.op('dense', {}, y, g.op('add', {}, tied, lowRank, frozen));
    },
  ],
  [
    'positions from a table',
    [3, 4],
    (g, x) => {
      const positions = g.op('constant', { shape: [3], values: Float32Array.of(2, 0, 2) });
      return g.hidden(g.op('add', {}, x, g.op('embedding', {}, positions, g.weight([4, 4]))));
    },
  ],
  ['regularizers', [4], (g, x) => g.smooth('tanh', g.dense(x, 5, { regularizer: { l1: 0.1, l2: 0.3 } }))],
  ['frozen statistics', [4, 4, 3], invertedResidual({})],
  ['batch statistics', [4, 4, 3], invertedResidual({ batchStatistics: true })],
  [
    'a frozen base',
    [4, 4, 3],
    (g, x) => relu(g, g.batchNorm(g.convolution(x, 5, { trainable: false }), { trainable: false })),
  ],
  ['a frozen layer after a trainable one', [6], (g, x) => g.batchNorm(g.hidden(x), { trainable: false })],
  ['masked attention', [5, 6], attention],
  ['an LSTM', [4, 3], (g, x) => g.op('recurrent', { cell: 'lstm' }, ...recurrentInputs(g, g.hidden(x), 4, 5))],
  ['a GRU', [4, 3], (g, x) => g.op('recurrent', { cell: 'gru' }, ...recurrentInputs(g, g.hidden(x), 3, 5))],
  [
    'a frozen GRU',
    [3, 3],
    (g, x) => g.op('recurrent', { cell: 'gru' }, ...recurrentInputs(g, x, 3, 4, { trainable: false })),
  ],
  [
    'an unrolled LSTM with a mask',
    [4, 3],
    (g, x) => {
      const mask = g.op('greater', {}, slice(g, x, 1, 0, 1), constant(-0.5));
      return unrollRecurrent('lstm', 'lstm', recurrentInputs(g, x, 4, 3), { mask }).hidden;
    },
  ],
];

/** Small graphs that use every operation between them. */
export const GRAPH_CASES = CASES.map(([name, shape, body]) => {
  const g = new GraphBuilder();
  const definition = g.definition(shape, (x) => body(g, x));
  return { name, definition, inputs: normals(3 * sizeOf(shape), name, 'inputs') };
});

/** Compares a network of the case's definition with the float64 reference, in training and in inference mode. */
export async function checkGraph(network: Network, { definition, inputs }: (typeof GRAPH_CASES)[number]) {
  const w = flatWeights(definition);
  const v = normals(w.length, 'v');
  for (const batch of [{ inputs, seed: 7 }, { inputs }]) {
    const expected = await reference(definition, v, batch);
    const actual = { z: await network.outputs(w, batch), gradient: v.slice(), hvp: v.slice() };
    await network.gradient(w, batch, sineSlope, actual.gradient);
    await network.hvp(w, v, batch, sineCurvature, actual.hvp);
    for (const part of ['z', 'gradient', 'hvp']) {
      expect(relativeError(actual[part], expected[part], 0.1), `${part}, seed ${batch.seed}`).toBeLessThan(1e-4);
    }
  }
}
