import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import { type Arena, FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';
import { type AddLinear, jacobianStep, type KernelStep, type Tensor, type Workspace } from './step.js';

function covered({ input, size, stride, dilation, padBefore: before }: WindowAxis, index: number): number[] {
  const first = index * stride - before;
  return Array.from({ length: size }, (_, k) => first + k * dilation).filter((at) => at >= 0 && at < input);
}

/** Gives a pixel's offset in floats. */
type PixelOffset = (pixel: number) => number;

/**
 * Builds the table of windows for the pooling kernels, leaving out padding. `tags` gives what is recorded as an argmax.
 */
export function poolingTable(arena: Arena, { y, x }: Window, layout: PixelOffset, tags: PixelOffset = layout): Address {
  const table: number[] = [];
  for (let position = 0; position < y.output * x.output; position++) {
    const columns = covered(x, position % x.output);
    const pixels = covered(y, Math.floor(position / x.output)).flatMap((row) =>
      columns.map((at) => row * x.input + at),
    );
    table.push(pixels.length);
    for (const pixel of pixels) table.push(layout(pixel) * FLOAT, tags(pixel) * FLOAT);
  }
  return arena.table(table);
}

export function maxPoolStep({ arena, capacity }: Workspace, x: Tensor, y: Tensor, window: Window): KernelStep {
  const { kernels } = arena;
  const { channels } = window;
  const windows = y.size / channels;
  const table = poolingTable(arena, window, (pixel) => pixel * channels);
  const argmax = arena.allocate(capacity * y.size);
  const [xBytes, yBytes] = [x.size * FLOAT, y.size * FLOAT];
  const eachImage = (rows: number, visit: (xOffset: number, yOffset: number) => void): void => {
    const visitAll = (): void => {
      for (let i = 0; i < rows; i++) visit(i * xBytes, i * yBytes);
    };
    // Unless the channels are whole vectors, an image's pooling writes into the next.
    if ('threads' in kernels && channels % 4 === 0) arena.extended.threads.together(rows * xBytes, visitAll);
    else visitAll();
  };
  const forward: KernelStep['forward'] = ({ rows }) =>
    eachImage(rows, (i, j) => kernels.maxPool(y.value + j, argmax + j, x.value + i, 0, table, windows, channels));
  return jacobianStep(arena, x, y, forward, {
    jvp: (to, from, rows) =>
      eachImage(rows, (i, j) => kernels.gatherArgmax(to + j, argmax + j, from + i, windows, channels)),
    vjp: (to, from, rows) =>
      eachImage(rows, (i, j) => kernels.scatterArgmax(from + j, argmax + j, to + i, windows, channels)),
  });
}

export function averagePoolStep(arena: Arena, x: Tensor, y: Tensor, window: Window): KernelStep {
  const { kernels } = arena;
  const { channels } = window;
  const windows = y.size / channels;
  const table = poolingTable(arena, window, (pixel) => pixel * channels);
  const [xBytes, yBytes] = [x.size * FLOAT, y.size * FLOAT];
  const jvp: AddLinear = (to, from, rows) => {
    for (let i = 0; i < rows; i++) kernels.addAverages(to + i * yBytes, from + i * xBytes, table, windows, channels);
  };
  const vjp: AddLinear = (to, from, rows) => {
    for (let i = 0; i < rows; i++) kernels.spreadAverages(from + i * yBytes, to + i * xBytes, table, windows, channels);
  };
  const forward: KernelStep['forward'] = ({ rows }) => {
    arena.clear(y.value, rows * y.size);
    jvp(y.value, x.value, rows);
  };
  return jacobianStep(arena, x, y, forward, { jvp, vjp });
}
