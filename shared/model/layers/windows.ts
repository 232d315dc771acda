import type { Shape } from '../../math/shapes.js';
import type { Window, WindowAxis } from '../graph/operations.js';
import type { LayerConfig } from './config.js';

export interface WindowOptions {
  readonly sizes: readonly number[];
  readonly strides: readonly number[];
  readonly dilations?: readonly number[];
  readonly padding: 'valid' | 'same';
}

const UNIT_AXIS: WindowAxis = { input: 1, output: 1, size: 1, stride: 1, dilation: 1, padBefore: 0 };

/** Lays a window of one or two axes over `shape`, padding as TensorFlow does: an odd element goes at the end. */
export function slideWindow(config: LayerConfig, shape: Shape, rank: number, options: WindowOptions): Window {
  config.oneOf('data_format', 'channels_last');
  if (shape.length !== rank + 1) config.invalid(`it needs rows of ${rank + 1} axes, but gets [${shape}]`);
  const [y, x = UNIT_AXIS] = options.sizes.slice(0, rank).map((size, axis): WindowAxis => {
    const input = shape[axis];
    const stride = options.strides[axis];
    const dilation = options.dilations?.[axis] ?? 1;
    const span = (size - 1) * dilation + 1;
    const output = Math.ceil((options.padding === 'same' ? input : input - span + 1) / stride);
    if (output < 1) config.invalid(`its window [${options.sizes}] is larger than its input [${shape}]`);
    const padBefore = Math.max(0, Math.floor(((output - 1) * stride + span - input) / 2));
    return { input, output, size, stride, dilation, padBefore };
  });
  return { y, x, channels: shape[rank] };
}
