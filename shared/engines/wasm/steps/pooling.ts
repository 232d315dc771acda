import type { Sweep, Window } from '../../../model/layers/operations.js';
import { type Arena, FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';
import { type AddLinear, jacobianStep, type KernelStep, type Tensor, type Workspace } from './step.js';

function covered({ input, size, stride, before }: Sweep, index: number): number[] {
  const first = index * stride - before;
  return Array.from({ length: size }, (_, k) => first + k).filter((at) => at >= 0 && at < input);
}

/** Gives a pixel's offset in floats. */
type Layout = (pixel: number) => number;

/** The table that the pooling kernels walk; padding is in no window. A winner is noted by its place in `tags`. */
export function poolingTable(arena: Arena, { y, x }: Window, layout: Layout, tags: Layout = layout): Address {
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
  const winners = arena.allocate(capacity * y.size);
  const [xBytes, yBytes] = [x.size * FLOAT, y.size * FLOAT];
  const forward: KernelStep['forward'] = ({ rows }) => {
    for (let i = 0; i < rows; i++) {
      kernels.maxPool(y.value + i * yBytes, winners + i * yBytes, x.value + i * xBytes, 0, table, windows, channels);
    }
  };
  return jacobianStep(arena, x, y, forward, {
    push(to: Address, from: Address, rows: number): void {
      for (let i = 0; i < rows; i++) {
        kernels.addWinners(to + i * yBytes, winners + i * yBytes, from + i * xBytes, windows, channels);
      }
    },
    pull(to: Address, from: Address, rows: number): void {
      for (let i = 0; i < rows; i++) {
        kernels.spreadWinners(from + i * yBytes, winners + i * yBytes, to + i * xBytes, windows, channels);
      }
    },
  });
}

export function averagePoolStep(arena: Arena, x: Tensor, y: Tensor, window: Window): KernelStep {
  const { kernels } = arena;
  const { channels } = window;
  const windows = y.size / channels;
  const table = poolingTable(arena, window, (pixel) => pixel * channels);
  const [xBytes, yBytes] = [x.size * FLOAT, y.size * FLOAT];
  const push: AddLinear = (to, from, rows) => {
    for (let i = 0; i < rows; i++) kernels.addAverages(to + i * yBytes, from + i * xBytes, table, windows, channels);
  };
  const pull: AddLinear = (to, from, rows) => {
    for (let i = 0; i < rows; i++) kernels.spreadAverages(from + i * yBytes, to + i * xBytes, table, windows, channels);
  };
  const forward: KernelStep['forward'] = ({ rows }) => {
    arena.clear(y.value, rows * y.size);
    push(y.value, x.value, rows);
  };
  return jacobianStep(arena, x, y, forward, { push, pull });
}
