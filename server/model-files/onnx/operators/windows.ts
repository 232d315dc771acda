// Convolution, pooling and padding.
import { isCount } from '../../../../shared/guards.js';
import type { Shape } from '../../../../shared/math/shapes.js';
import type { GraphNode, Window, WindowAxis } from '../../../../shared/model/graph/operations.js';
import { arrange, checkWithinRow, concatenate, forEachAlong, perRow, slice, storedAxes, take } from '../layout.js';
import { checkShape, type Lowering, type Lowerings, type Operator } from '../operator.js';
import { axisIn, check, computed, isConstant, range, Unsupported, type Value } from '../values.js';

const ONE_WIDE: WindowAxis = { input: 1, output: 1, size: 1, stride: 1, dilation: 1, padBefore: 0 };

/** The window along each axis after the channels, with the padding that the file asks for at its end. */
function windowAxes(op: Operator, x: Value, sizes: Shape): (WindowAxis & { padAfter: number })[] {
  const lengths = x.shape.slice(2);
  check(lengths.length > 0 && sizes.length === lengths.length, 'its kernel does not fit its input');
  if (lengths.length > 2) throw new Unsupported(`${lengths.length} spatial axes`);
  const mode = op.choice('auto_pad', 'NOTSET', 'VALID', 'SAME_UPPER', 'SAME_LOWER');
  const pads = mode === 'NOTSET' ? op.ints('pads') : undefined;
  return lengths.map((input, axis) => {
    const [size, stride, dilation] = [sizes[axis], op.ints('strides')?.[axis] ?? 1, op.ints('dilations')?.[axis] ?? 1];
    const span = (size - 1) * dilation + 1;
    let [padBefore, padAfter] = [pads?.[axis] ?? 0, pads?.[axis + lengths.length] ?? 0];
    if (mode.startsWith('SAME')) {
      const total = Math.max(0, (Math.ceil(input / stride) - 1) * stride + span - input);
      padBefore = mode === 'SAME_UPPER' ? Math.floor(total / 2) : Math.ceil(total / 2);
      padAfter = total - padBefore;
    }
    const steps = (input + padBefore + padAfter - span) / stride;
    // In ceil mode the last window may overhang, but must not start in the padding.
    const overhangs = op.int('ceil_mode', 0) !== 0 && Math.ceil(steps) * stride < input + padBefore;
    const output = (overhangs ? Math.ceil(steps) : Math.floor(steps)) + 1;
    const counts = [size, stride, dilation, span, output, padBefore + 1, padAfter + 1];
    check(
      counts.every((count) => isCount(count) && count <= 2 ** 24),
      'its window does not fit its input',
    );
    return { input, output, size, stride, dilation, padBefore, padAfter };
  });
}

/** Runs an operation on each image, channels-last. */
function slide(
  op: Operator,
  x: Value,
  spatial: readonly WindowAxis[],
  apply: (image: GraphNode, window: Window) => GraphNode,
): Value {
  const [y, across = ONE_WIDE] = spatial.map(({ input, output, size, stride, dilation, padBefore }) => ({
    input,
    output,
    size,
    stride,
    dilation,
    padBefore,
  }));
  const axes = [...range(spatial.length, 2), 1];
  return forEachAlong(op, [x], 0, ([image]) => {
    const node = apply(arrange(op, image, axes), { y, x: across, channels: x.shape[1] });
    return computed(node, [1, ...node.shape.slice(-1), ...node.shape.slice(0, -1)], axes, x.type);
  });
}

function convolution(op: Operator): Value {
  const [x, kernel, bias] = [op.input(0), op.input(1), op.inputs[2]];
  const spatial = windowAxes(op, x, kernel.shape.slice(2));
  const groups = op.int('group', 1);
  check(groups > 0, `it has ${groups} groups`);
  const parameters = [arrange(op, kernel, [...range(spatial.length, 2), 1, 0]), ...(bias ? [arrange(op, bias)] : [])];
  if (parameters.some(({ batched }) => batched)) throw new Unsupported('a kernel computed from the input');
  return slide(op, x, spatial, (image, window) =>
    op.node({ kind: 'convolution', window, groups }, image, ...parameters),
  );
}

const pooling =
  (kind: 'maxPool' | 'averagePool'): Lowering =>
  (op) => {
    let x = op.input(0);
    let spatial = windowAxes(op, x, op.ints('kernel_shape') ?? []);
    if (spatial.some(({ dilation }) => dilation > 1)) throw new Unsupported('dilation');
    if (op.int('count_include_pad', 0)) {
      x = padWith(
        op,
        x,
        [0, 0, ...spatial.map((axis) => axis.padBefore)],
        [0, 0, ...spatial.map((axis) => axis.padAfter)],
        0,
      );
      spatial = spatial.map((axis, i) => ({ ...axis, input: x.shape[i + 2], padBefore: 0, padAfter: 0 }));
    }
    const reachesInput = spatial.every((axis) => Math.max(axis.padBefore, axis.padAfter) < axis.size);
    check(reachesInput, 'its padding is as wide as its window');
    return slide(op, x, spatial, (image, window) => op.node({ kind, window }, image));
  };

function padWith(op: Operator, x: Value, before: Shape, after: Shape, fill: number): Value {
  const padded = range(x.shape.length).filter((axis) => before[axis] + after[axis] > 0);
  const grown = (shape: Shape): Shape => shape.map((length, axis) => before[axis] + length + after[axis]);
  checkShape(grown(x.shape));
  checkWithinRow(x, padded);
  if (padded.length === 0) return x;
  return perRow(op, [x], ([row]) => {
    if (fill !== 0 || isConstant(row)) {
      return padded.reduce((inner, axis) => {
        const [head, tail] = [before, after].map((added) =>
          op.tabulate(x.type, inner.shape.with(axis, added[axis]), () => fill),
        );
        return concatenate(op, [head, inner, tail], axis);
      }, row);
    }
    const axes = [...new Set([...padded.filter((axis) => row.shape[axis] === 1), ...storedAxes(row)])];
    const operation = {
      kind: 'pad',
      before: axes.map((axis) => before[axis]),
      after: axes.map((axis) => after[axis]),
    } as const;
    return computed(op.node(operation, arrange(op, row, axes)), grown(row.shape), axes, x.type);
  });
}

const modulo = (a: number, b: number): number => ((a % b) + b) % b;
/** Where a position outside an axis gets its element from. */
const PAD_SOURCES = {
  edge: (at: number, length: number): number => Math.min(Math.max(at, 0), length - 1),
  wrap: modulo,
  reflect: (at: number, length: number): number =>
    length === 1 ? 0 : length - 1 - Math.abs(modulo(at, 2 * length - 2) - length + 1),
};

function pad(op: Operator): Value {
  let x = op.input(0);
  const rank = x.shape.length;
  const axes = op.list('axes', 3)?.map((axis) => axisIn(rank, axis)) ?? range(rank);
  const pads = op.list('pads', 1) ?? [];
  check(pads.length === 2 * axes.length, 'its pads do not fit its input');
  const [before, after] = [0, axes.length].map((first) =>
    range(rank).map((axis) => (axes.includes(axis) ? pads[first + axes.indexOf(axis)] : 0)),
  );
  const mode = op.choice('mode', 'constant', 'reflect', 'edge', 'wrap');
  for (const [axis, length] of x.shape.entries()) {
    if (before[axis] === 0 && after[axis] === 0) continue;
    if (mode === 'constant') {
      const [head, tail] = [Math.max(0, -before[axis]), Math.max(0, -after[axis])];
      x = slice(op, x, axis, head, length - head - tail);
    } else {
      check(length > 0, 'its input is empty');
      const source = (i: number): number => PAD_SOURCES[mode](i - before[axis], length);
      x = take(op, x, axis, op.tabulate('integer', [before[axis] + length + after[axis]], source).data);
    }
  }
  if (mode !== 'constant') return x;
  const [head, tail] = [before, after].map((added) => added.map((length) => Math.max(0, length)));
  return padWith(op, x, head, tail, op.constant(2, 'a padding value')?.data[0] ?? 0);
}

export const WINDOWS: Lowerings = {
  Conv: convolution,
  MaxPool: pooling('maxPool'),
  AveragePool: pooling('averagePool'),
  Pad: pad,
};
