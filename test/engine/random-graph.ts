import { Random } from '../../shared/math/random.js';
import { sameShape, sizeOf } from '../../shared/math/shapes.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import { GraphBuilder } from './graphs.js';

/** Matrices that are used any number of times, whether batched, trainable or frozen, so that lifetimes vary. */
export function randomGraph(seed: number): { definition: ModelDefinition; size: number } {
  const random = new Random('graph', seed);
  const below = (count) => Math.floor(random.uniform() * count);
  const pick = (choices) => choices[below(choices.length)];
  const g = new GraphBuilder();
  const shape = [1 + below(5), 1 + below(6)];
  const definition = g.definition(shape, (input) => {
    const nodes = [input];
    const weight = (own) => g.weight(own, { trainable: below(3) > 0 });
    const like = (own, among = nodes) =>
      pick([...among.filter((node) => sameShape(node.shape, own)).slice(-4), weight(own)]);
    const broadcastable = (x) => like(x.shape.map((length) => (below(4) ? length : 1)));
    const shuffled = (...operands) => (below(2) ? operands : operands.toReversed());
    const moves = [
      (x) =>
        g.op(
          'dense',
          {},
          x,
          like(
            [x.shape[1], 1 + below(6)],
            nodes.filter(({ batched }) => !batched),
          ),
        ),
      (x) => g.op('matmul', {}, x, like([x.shape[1], 1 + below(6)])),
      (x) => g.op('add', {}, ...shuffled(x, broadcastable(x))),
      (x) => g.op('add', {}, x, like(x.shape), like(x.shape)),
      (x) => g.op('multiply', {}, ...shuffled(x, broadcastable(x))),
      (x) => g.op('select', {}, g.op('greater', {}, x, weight(x.shape)), ...shuffled(x, broadcastable(x))),
      (x) => g.op('concatenate', { axis: below(2) }, ...shuffled(x, like(x.shape))),
      (x) => g.op('transpose', { order: [1, 0] }, x),
      (x) => g.op('reshape', { shape: x.shape.toReversed() }, x),
      (x) => g.op('slice', { axis: 1, start: x.shape[1] - 1, length: Math.ceil(x.shape[1] / 2), step: -2 }, x),
      (x) => g.op('pad', { before: [below(2), below(2)], after: [0, below(2)] }, x),
      (x) => g.op('sum', { axis: below(2) }, x),
      (x) => g.smooth(pick(['tanh', 'gelu']), x),
      (x) => g.op(pick(['softmax', 'logSoftmax']), {}, x),
      (x) => g.op('dropout', { rate: 0.3, site: `site ${nodes.length}` }, x),
    ];
    for (let i = 0; i < 24; i++) {
      const x = below(6) ? pick(nodes.slice(-3)) : weight(pick(nodes).shape);
      const node = pick(moves)(x);
      if (sizeOf(node.shape) > 80) continue;
      nodes.push(below(4) ? node : g.op('rectifier', { leak: pick([0, 0.1, -0.5]), cap: pick([1.5, Infinity]) }, node));
    }
    const ends = [...nodes.slice(-3), pick(nodes), input];
    return g.op(
      'concatenate',
      { axis: 0 },
      ...ends.map((x) => g.op('reshape', { shape: [sizeOf(x.shape)] }, g.smooth('softsign', x))),
    );
  });
  return { definition, size: sizeOf(shape) };
}
