import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import { type Arena, FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from '../steps/bilinear.js';

/** An element of the kernel along one axis, and the position that it reads. */
interface Tap {
  readonly k: number;
  readonly at: number;
}

/** The taps of each output, or with `transposed` of each input, without those that fall on padding. */
function tapsAlong({ input, output, size, stride, dilation, padBefore }: WindowAxis, transposed: boolean): Tap[][] {
  const taps: Tap[][] = Array.from({ length: transposed ? input : output }, () => []);
  for (let to = 0; to < output; to++) {
    for (let k = 0, from = to * stride - padBefore; k < size; k++, from += dilation) {
      if (from >= 0 && from < input) taps[transposed ? from : to].push({ k, at: transposed ? to : from });
    }
  }
  return taps;
}

/** The table of `addDepthwise`. Most pixels have the same taps, and share one list of them. */
function pixelTable(arena: Arena, { y, x, channels }: Window, transposed: boolean): Address {
  const [pixel, width] = [channels * FLOAT, transposed ? x.output : x.input];
  const [rows, columns] = [y, x].map((axis) =>
    tapsAlong(axis, transposed).map((taps) => ({ taps, first: taps[0]?.at ?? 0, key: taps.map(({ k }) => k).join() })),
  );
  const lists = new Map<string, Address>();
  const table: number[] = [];
  for (const row of rows) {
    for (const column of columns) {
      const [key, base] = [`${row.key} ${column.key}`, row.first * width + column.first];
      const offsets = (a: Tap, b: Tap): number[] => [
        (a.at * width + b.at - base) * pixel,
        (a.k * x.size + b.k) * pixel,
      ];
      const list = lists.get(key) ?? arena.table(row.taps.flatMap((a) => column.taps.flatMap((b) => offsets(a, b))));
      lists.set(key, list);
      table.push(base * pixel, list, list + 2 * row.taps.length * column.taps.length * FLOAT);
    }
  }
  return arena.table(table);
}

/** The runs of `addDepthwiseWeightGradient`: for each row of outputs and each tap, the pixels that miss the padding. */
function listRuns({ y, x, channels }: Window): number[][] {
  const pixel = channels * FLOAT;
  const columns = tapsAlong(x, false).flatMap((taps, to) => taps.map((tap) => ({ ...tap, to })));
  const byTap = Array.from({ length: x.size }, (_, kx) => columns.filter(({ k }) => k === kx));
  const spans = byTap.filter(({ length }) => length > 0).map((span) => ({ ...span[0], length: span.length }));
  return tapsAlong(y, false).flatMap((taps, row) =>
    taps.flatMap(({ k, at }) =>
      spans.map((span) => [
        (k * x.size + span.k) * pixel,
        (at * x.input + span.at) * pixel,
        (row * x.output + span.to) * pixel,
        span.length,
      ]),
    ),
  );
}

function oneFilterEach(arena: Arena, window: Window): Bilinear {
  const { threads } = arena.extended;
  const { y, x, channels } = window;
  const [inputs, outputs] = [y.input * x.input, y.output * x.output];
  const pixel = channels * FLOAT;
  const cost = 4 * outputs * y.size * x.size * channels;
  const runs = listRuns(window);
  const runTable = arena.table(runs.flat());
  const pass = (transposed: boolean): Bilinear['addOutput'] => {
    const table = pixelTable(arena, window, transposed);
    const [written, read] = transposed ? [inputs, outputs] : [outputs, inputs];
    return (to, from, w, rows) => {
      for (let row = 0; row < rows; row++, to += written * pixel, from += read * pixel) {
        const ranges = threads.split(written, 1, cost);
        threads.run(
          'addDepthwise',
          ranges.map(([start, end]) => [to + start * pixel, from, w, table + 3 * start * FLOAT, end - start, channels]),
        );
      }
    };
  };
  return {
    addOutput: pass(false),
    addInputGradient: pass(true),
    addWeightGradient(dw: Address, image: Address, dy: Address, rows: number): void {
      const ranges = threads.split(channels, 16, cost);
      for (let row = 0; row < rows; row++, image += inputs * pixel, dy += outputs * pixel) {
        threads.run(
          'addDepthwiseWeightGradient',
          ranges.map(([start, end]) => {
            const at = start * FLOAT;
            return [dw + at, image + at, dy + at, runTable, runs.length, x.stride * channels, channels, end - start];
          }),
        );
      }
    },
  };
}

/** A convolution with a group for each channel. For several filters in a group, it repeats each image's channels. */
export function depthwiseConvolution(arena: Arena, window: Window, filters: number): Bilinear {
  const map = oneFilterEach(arena, { ...window, channels: filters });
  const times = filters / window.channels;
  if (times === 1) return map;
  const kernels = arena.extended;
  const size = window.y.input * window.x.input * window.channels;
  const [inputBytes, outputBytes] = [size * FLOAT, window.y.output * window.x.output * filters * FLOAT];
  const repeated = arena.allocate(size * times);
  return {
    addOutput(y: Address, x: Address, w: Address, rows: number): void {
      for (let row = 0; row < rows; row++) {
        kernels.repeatElements(repeated, x + row * inputBytes, size, times);
        map.addOutput(y + row * outputBytes, repeated, w, 1);
      }
    },
    addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
      for (let row = 0; row < rows; row++) {
        kernels.repeatElements(repeated, x + row * inputBytes, size, times);
        map.addWeightGradient(dw, repeated, dy + row * outputBytes, 1);
      }
    },
    addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void {
      for (let row = 0; row < rows; row++) {
        arena.clear(repeated, size * times);
        map.addInputGradient(repeated, dy + row * outputBytes, w, 1);
        kernels.addRepeatedElements(repeated, dx + row * inputBytes, size, times);
      }
    },
  };
}
