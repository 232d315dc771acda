import { sizeOf } from '../../shared/math/shapes.js';
import { constantNode } from '../../shared/model/graph/node.js';
import type { GraphNode } from '../../shared/model/graph/operations.js';
import { GRAPH_CASES, GraphBuilder } from '../engine/graphs.js';
import { normals } from '../engine/support.js';

const axis = (input, output, size, stride = 1, dilation = 1, padBefore = 0) => ({
  ...{ input, output, size, stride, dilation, padBefore },
});

/** What TensorFlow.js has no kernel or no gradient for, so that the engine takes another way. */
const DETOURS: [string, number[], (g: GraphBuilder, x: GraphNode) => GraphNode][] = [
  [
    'seven axes',
    [2, 1, 3, 2, 2, 2, 2],
    (g, x) => {
      const moved = g.op('transpose', { order: [6, 2, 0, 5, 1, 4, 3] }, g.hidden(x));
      const scaled = g.op('multiply', {}, moved, g.weight([3, 1, 2, 2, 1, 2]));
      const chosen = g.op('select', {}, g.op('greater', {}, scaled, constantNode('zero', 0)), scaled, g.weight([2]));
      return g.op('sum', { axis: 3 }, g.op('softmax', {}, chosen));
    },
  ],
  [
    'dilated pooling',
    [6, 5, 2],
    (g, x) => {
      const window = { y: axis(6, 3, 2, 2, 2, 1), x: axis(5, 2, 3, 1, 1), channels: 2 };
      const y = g.hidden(x);
      return g.op('add', {}, g.op('maxPool', { window }, y), g.op('averagePool', { window }, y));
    },
  ],
  [
    'depthwise with unequal strides',
    [7, 6, 2],
    (g, x) => {
      const window = { y: axis(7, 3, 2, 3, 1, 1), x: axis(6, 2, 2, 2, 2), channels: 2 };
      return g.op('convolution', { window, groups: 2 }, g.hidden(x), g.weight([2, 2, 1, 4]));
    },
  ],
  [
    'the maximum of a masked sequence',
    [4, 2],
    (g, x) => {
      const mask = g.op('constant', { shape: [4, 1], values: Float32Array.of(0, -Infinity, 0, -Infinity) });
      const window = { y: axis(4, 1, 4), x: axis(1, 1, 1), channels: 2 };
      return g.op('maxPool', { window }, g.op('add', {}, g.hidden(x), mask));
    },
  ],
  ['a capped leaky rectifier', [6], (g, x) => g.op('rectifier', { leak: 0.2, cap: 0.5 }, g.dense(x, 6))],
];

export const TFJS_CASES = [
  ...GRAPH_CASES,
  ...DETOURS.map(([name, shape, body]) => {
    const g = new GraphBuilder();
    return { name, definition: g.definition(shape, (x) => body(g, x)), inputs: normals(3 * sizeOf(shape), name) };
  }),
];
