import { sameShape } from '../../../math/shapes.js';
import type { GraphNode } from '../../graph/operations.js';
import { axesOf, parseLayerCall } from '../parsers.js';
import type { ExtendedCall, ExtendedParser, MaskedNode, NodeBuilder, ParserTable } from './call.js';

/** Keras 2 keeps a step that every mask keeps. Keras 3 keeps one that any input keeps, masked or not. */
function mergedMask({ config, dialect, masks, ops }: ExtendedCall): GraphNode | undefined {
  const given = [...new Set(masks)].filter((mask) => mask !== undefined);
  if (given.length === 0) return undefined;
  if (dialect === 'tfjs') config.unsupported('it merges inputs that have masks');
  if (dialect === 'keras2') return given.reduce((a, b) => ops.multiply(a, b));
  return masks.includes(undefined) ? undefined : given.reduce((a, b) => ops.maximum(a, b));
}

function elementwise(combine: (ops: NodeBuilder, inputs: GraphNode[]) => GraphNode): ExtendedParser {
  return (call) => {
    const { config, ops, inputs } = call;
    if (config.className === 'Subtract' && inputs.length !== 2) config.invalid('it needs two inputs');
    const hasMask = call.masks.some((mask) => mask !== undefined);
    // What these compute at padding has changed between versions of Keras 3.
    if (hasMask && call.dialect === 'keras3' && ['Multiply', 'Maximum', 'Minimum'].includes(config.className)) {
      config.unsupported('it merges inputs that have masks');
    }
    return { output: combine(ops, [...inputs]), mask: mergedMask(call) };
  };
}

function concatenate(call: ExtendedCall): MaskedNode {
  const { ops, inputs, masks } = call;
  const output = parseLayerCall({ ...call, args: {} });
  const [axis] = axesOf(call);
  if (axis === output.shape.length - 1 || call.dialect === 'tfjs' || masks.every((mask) => !mask)) {
    return { output, mask: mergedMask(call) };
  }
  const parts = inputs.map(({ shape }, i) => masks[i] ?? ops.filled(1, shape.slice(0, -1)));
  return { output, mask: ops.concatenate(parts, axis) };
}

function dot({ config, dialect, ops, inputs }: ExtendedCall): GraphNode {
  if (inputs.length !== 2) config.invalid('it needs two inputs');
  if (inputs.some(({ shape }) => shape.length > 2)) config.unsupported('an input has rows of more than two axes');
  const given = [config.get('axes')].flat();
  const normalize = config.flag('normalize', false);
  // Each becomes a matrix whose last axis is the summed one.
  const [a, b] = inputs.map((x, i) => {
    const { length } = x.shape;
    const named = given[i % given.length];
    const axis = typeof named === 'number' && (named < 0 ? length + named : named - 1);
    if (axis === false || !(axis in x.shape)) return config.invalid('its axes do not fit its inputs');
    const matrix = length === 1 ? ops.expand(x, 0) : ops.transpose(x, [1 - axis, axis]);
    if (!normalize) return matrix;
    const squares = ops.maximum(ops.sum(ops.multiply(matrix, matrix), 1), dialect === 'tfjs' ? 1e-7 : 1e-12);
    return ops.multiply(matrix, ops.smooth('rsqrt', squares));
  });
  if (a.shape[1] !== b.shape[1]) config.invalid('its axes differ in length');
  const product = sameShape([a.shape[0], b.shape[0]], [1, 1])
    ? ops.sum(ops.multiply(a, b), 1)
    : ops.node({ kind: 'matmul' }, a, ops.transpose(b, [1, 0]));
  const shape = product.shape.filter((_, i) => inputs[i].shape.length > 1);
  return ops.reshape(product, shape.length > 0 ? shape : [1]);
}

export const MERGING_LAYERS: ParserTable = {
  Add: elementwise((ops, inputs) => ops.add(...inputs)),
  Subtract: elementwise((ops, [a, b]) => ops.subtract(a, b)),
  Average: elementwise((ops, inputs) => ops.divide(ops.add(...inputs), inputs.length)),
  Multiply: elementwise((ops, inputs) => inputs.reduce((a, b) => ops.multiply(a, b))),
  Maximum: elementwise((ops, inputs) => inputs.reduce((a, b) => ops.maximum(a, b))),
  Minimum: elementwise((ops, inputs) => inputs.reduce((a, b) => ops.minimum(a, b))),
  Concatenate: concatenate,
  Dot: dot,
};
