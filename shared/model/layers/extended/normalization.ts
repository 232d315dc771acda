import { isCount } from '../../../guards.js';
import { type Shape, sizeOf } from '../../../math/shapes.js';
import type { GraphNode } from '../../graph/operations.js';
import { axesOf } from '../parsers.js';
import type { ExtendedCall, ParserTable } from './call.js';

/** Keras's guard against a division by zero. */
const LEAST_DEVIATION = 1e-7;

/** Runs `apply` with the layer's `axis` as the last one. */
function channelsLast(call: ExtendedCall, apply: (x: GraphNode, channels: number) => GraphNode): GraphNode {
  const { config, ops, shape } = call;
  const [axis, ...others] = axesOf(call);
  if (axis === undefined || others.length > 0) config.refuse('axis');
  const order = [...[...shape.keys()].toSpliced(axis, 1), axis];
  const back = order.map((_, i) => order.indexOf(i));
  return ops.transpose(apply(ops.transpose(call.inputs[0], order), shape[axis]), back);
}

function scaleAndShift({ config, ops, weight }: ExtendedCall, channels: number): GraphNode[] {
  return [
    config.flag('scale', true) ? weight('gamma', [channels], 'ones') : ops.filled(1, [channels]),
    config.flag('center', true) ? weight('beta', [channels], 'zeros') : ops.filled(0, [channels]),
  ];
}

function batchNormalization(call: ExtendedCall): GraphNode {
  const { config, ops, weight } = call;
  config.oneOf('renorm', false);
  // The coordinator measures the statistics, so the momentum has no effect.
  for (const key of ['momentum', 'renorm_momentum', 'synchronized', 'fused']) config.get(key);
  return channelsLast(call, (x, channels) =>
    ops.node(
      { kind: 'batchNorm', epsilon: config.number('epsilon', 1e-3) },
      x,
      ...scaleAndShift(call, channels),
      weight('moving_mean', [channels], 'zeros'),
      weight('moving_variance', [channels], 'ones'),
    ),
  );
}

function groupNormalization(call: ExtendedCall): GraphNode {
  const { config, ops } = call;
  if (call.masks[0]) config.unsupported('its input has a mask');
  return channelsLast(call, (x, channels) => {
    const given = config.number('groups', 32);
    const groups = given === -1 ? channels : given;
    if (!isCount(groups) || channels % groups !== 0) config.invalid('its groups must divide its channels');
    const size = sizeOf(x.shape);
    const grouped = ops.transpose(ops.reshape(x, [size / channels, groups, channels / groups]), [1, 0, 2]);
    const normalized = ops.node(
      { kind: 'normalize', width: size / groups, epsilon: config.number('epsilon', 1e-3) },
      grouped,
    );
    const restored = ops.reshape(ops.transpose(normalized, [1, 0, 2]), x.shape);
    return ops.node({ kind: 'scaleShift' }, restored, ...scaleAndShift(call, channels));
  });
}

/** An option that is one number, or one for each element of `shape`. */
function numbersOf({ config }: ExtendedCall, key: string, fallback: number, shape: Shape): (index: number) => number {
  const values = [config.get(key) ?? fallback].flat(shape.length + 2);
  if (!values.every((value) => typeof value === 'number') || ![1, sizeOf(shape)].includes(values.length))
    config.refuse(key);
  return (index) => Number(values[index % values.length]);
}

function rescaling(call: ExtendedCall): GraphNode {
  const { ops } = call;
  const shape = call.shape.slice(-1);
  const scale = ops.constant(shape, numbersOf(call, 'scale', 1, shape));
  return ops.add(ops.multiply(call.inputs[0], scale), ops.constant(shape, numbersOf(call, 'offset', 0, shape)));
}

/** The reader moves the statistics of an adapted layer from its weights into these options. */
function normalization(call: ExtendedCall): GraphNode {
  const { config, ops } = call;
  const [x] = call.inputs;
  // With an axis of null or none, Keras keeps one mean for all elements.
  const axes = [config.get('axis') ?? []].flat().length === 0 ? [] : axesOf(call);
  const shape = x.shape.map((length, axis) => (axes.includes(axis) ? length : 1));
  const mean = ops.constant(shape, numbersOf(call, 'mean', 0, shape));
  const variance = numbersOf(call, 'variance', 1, shape);
  const deviation = (index: number): number => Math.max(Math.sqrt(variance(index)), LEAST_DEVIATION);
  if (config.flag('invert', false)) return ops.add(ops.multiply(x, ops.constant(shape, deviation)), mean);
  return ops.multiply(
    ops.subtract(x, mean),
    ops.constant(shape, (index) => 1 / deviation(index)),
  );
}

export const NORMALIZATION_LAYERS: ParserTable = {
  BatchNormalization: batchNormalization,
  GroupNormalization: groupNormalization,
  Rescaling: rescaling,
  Normalization: normalization,
};
