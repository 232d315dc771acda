import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from '../steps/bilinear.js';
import { geometryTable } from './geometry.js';
import type { ThreadedKernels } from './kernels.js';

/** The kernels' limit. Each block of tiles transforms the weights anew, which costs less than storing them. */
const MAX_TILES = 128;
/** With fewer channels or filters the transforms cost more than they save. */
const MIN_CHANNELS = 32;
/** Tiles times channels in a block. */
const BLOCK_FLOATS = 32_768;
const MAX_CHANNELS: number = BLOCK_FLOATS / 16;
/** The size of one block of transformed tiles: 36 matrices, each with a spare cache line. */
const BLOCK_BYTES: number = 36 * (BLOCK_FLOATS * FLOAT + 64);
/** All layers of a network share two blocks. */
export const TILE_BYTES: number = 2 * BLOCK_BYTES;
const TRANSFORM_COST = 1000;

function suitsAxis({ input, output, size, stride, dilation, padBefore }: WindowAxis): boolean {
  return size === 3 && stride === 1 && dilation === 1 && padBefore <= 2 && Math.min(input, output) >= 4;
}

export function suitsWinograd({ y, x, channels }: Window, filters: number): boolean {
  const suitsCount = (count: number): boolean => count >= MIN_CHANNELS && count <= MAX_CHANNELS && count % 16 === 0;
  return suitsAxis(y) && suitsAxis(x) && suitsCount(channels) && suitsCount(filters);
}

/** A convolution, or with `flipped` its transpose, one block of tiles at a time. */
class TiledConvolution {
  private readonly threads: ThreadedKernels['threads'];
  private readonly geometry: Address;
  private readonly channels: number;
  private readonly tilesPerImage: number;
  /** The first filter of each call. */
  private readonly filters: readonly number[];
  private readonly flipped: boolean;
  private readonly blocks: readonly Address[];
  private first = 0;
  private tiles = 0;

  constructor(arena: Arena, window: Window, filters: number, flipped: boolean) {
    const { threads, tileBlocks } = arena.extended;
    this.threads = threads;
    this.geometry = geometryTable(arena, window, filters);
    this.channels = window.channels;
    this.tilesPerImage = Math.ceil(window.y.output / 4) * Math.ceil(window.x.output / 4);
    this.filters = Array.from({ length: filters / 16 }, (_, i) => 16 * i);
    this.flipped = flipped;
    this.blocks = [tileBlocks, tileBlocks + BLOCK_BYTES];
  }

  /** y += x * w */
  add(y: Address, x: Address, w: Address, rows: number): void {
    this.forEachBlock(rows, () => this.multiply(y, this.transform(0, x), w));
  }

  /** ry += x * rw + rx * w, and y += x * w unless y is 0, with one transform of each input and output. */
  addWithTangent(
    ry: Address,
    y: Address,
    [x, rx]: readonly Address[],
    [w, rw]: readonly Address[],
    rows: number,
  ): void {
    this.forEachBlock(rows, () => {
      const v = this.transform(0, x);
      if (y) this.multiply(y, v, w);
      this.multiply(ry, v, rw, this.transform(1, rx), w);
    });
  }

  addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
    this.forEachBlock(rows, () => {
      const v = this.transform(0, x, true);
      this.threads.run(
        'addWinogradWeightGradient',
        this.filters.map((filter) => [dw, v, dy, this.geometry, this.first, this.tiles, filter]),
      );
    });
  }

  private forEachBlock(rows: number, visit: () => void): void {
    const total = rows * this.tilesPerImage;
    const limit = Math.min(MAX_TILES, 4 * Math.floor(BLOCK_FLOATS / this.channels / 4));
    const step = roundUp(total / Math.ceil(total / limit), 4);
    for (this.first = 0; this.first < total; this.first += step) {
      this.tiles = Math.min(step, total - this.first);
      visit();
    }
  }

  private transform(block: number, x: Address, byColumns = false): Address {
    const { threads, geometry, first, tiles } = this;
    const ranges = threads.split(tiles, 1, tiles * this.channels * TRANSFORM_COST);
    threads.run(
      'transformTiles',
      ranges.map((range) => [this.blocks[block], x, geometry, first, tiles, byColumns, ...range]),
    );
    return this.blocks[block];
  }

  private multiply(y: Address, v: Address, w: Address, v2 = 0, w2 = 0): void {
    this.threads.run(
      'addWinograd',
      this.filters.map((filter) => [y, v, w, v2, w2, this.geometry, this.first, this.tiles, this.flipped, filter]),
    );
  }
}

function transposeAxis(axis: WindowAxis): WindowAxis {
  return { ...axis, input: axis.output, output: axis.input, padBefore: 2 - axis.padBefore };
}

/** See assembly/winograd.ts. The input's gradient is a convolution too, with the kernel flipped and transposed. */
export function winogradConvolution(arena: Arena, window: Window, filters: number): Bilinear {
  const forward = new TiledConvolution(arena, window, filters, false);
  const transposed = { y: transposeAxis(window.y), x: transposeAxis(window.x), channels: filters };
  const backward = new TiledConvolution(arena, transposed, window.channels, true);
  return {
    addOutput: forward.add.bind(forward),
    addWeightGradient: forward.addWeightGradient.bind(forward),
    addInputGradient: backward.add.bind(backward),
    addOutputPair: forward.addWithTangent.bind(forward),
    addInputGradientPair: backward.addWithTangent.bind(backward),
  };
}
