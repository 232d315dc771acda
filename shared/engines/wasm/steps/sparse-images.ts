import type { Window } from '../../../model/graph/operations.js';
import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { Address } from '../kernels.js';

/** Measured costs, in multiply-adds of the dense convolution. */
const SCATTERED_TERM_COST = 2;
const LISTING_COST = 16;

/**
 * A convolution of stride 1 for images that are mostly zero: each other pixel adds the flipped kernel around
 * itself.
 */
export class SparseConvolution {
  /** Has a margin, so that no pixel's kernel is cut off. */
  readonly responses: Address;
  private readonly arena: Arena;
  private readonly window: Window;
  private readonly filters: number;
  /** Floats from one response to the next, and from one line of them to the next. */
  private readonly pixel: number;
  private readonly line: number;
  private readonly size: number;
  private readonly densityLimit: number;
  /** [kernel row][channel][kernel column, reversed][filter] */
  private readonly flipped: Address;
  private readonly targets: Address;
  private readonly starts: Address;
  private readonly entries: Address;

  constructor(arena: Arena, window: Window, filters: number) {
    const { y, x, channels } = window;
    const [pixels, taps] = [y.input * x.input, y.size * x.size];
    this.arena = arena;
    this.window = window;
    this.filters = filters;
    this.pixel = roundUp(filters, 4);
    this.line = (x.padBefore + x.input + x.size - 1) * this.pixel;
    this.size = (y.padBefore + y.input + y.size - 1) * this.line;
    const denseCost = (y.output * x.output * taps * roundUp(filters, 8)) / pixels;
    this.densityLimit = (denseCost - LISTING_COST) / (SCATTERED_TERM_COST * taps * this.pixel);
    this.responses = arena.allocate(this.size);
    this.flipped = arena.allocate(taps * channels * this.pixel);
    const targetOf = (at: number): number =>
      this.offsetOf(y.padBefore + Math.floor(at / x.input), x.padBefore + (at % x.input)) * FLOAT;
    this.targets = arena.table(Array.from({ length: pixels * channels }, (_, i) => targetOf(Math.floor(i / channels))));
    this.starts = arena.allocate(channels + 1);
    this.entries = arena.allocate(2 * pixels * channels);
  }

  /** Where in `responses`, in floats, an output position lies. */
  responseOffset(position: number): number {
    const { y, x } = this.window;
    return this.offsetOf(Math.floor(position / x.output) + y.size - 1, (position % x.output) + x.size - 1);
  }

  loadWeights(w: Address): void {
    const { filters, pixel } = this;
    const { y, x, channels } = this.window;
    for (let tap = 0; tap < y.size * x.size; tap++) {
      const column = x.size - 1 - (tap % x.size);
      const to = this.flipped + (Math.floor(tap / x.size) * channels * x.size + column) * pixel * FLOAT;
      this.arena.kernels.copyRows(to, x.size * pixel, w + tap * channels * filters * FLOAT, filters, channels, filters);
    }
  }

  /** Fills `responses`, unless the image is too dense for that to pay. */
  tryImage(image: Address): boolean {
    const { kernels, skipsZeros } = this.arena;
    const { y, x, channels } = this.window;
    const pixels = y.input * x.input;
    if (!skipsZeros || kernels.density(image, pixels * channels) >= this.densityLimit) return false;
    const width = x.size * this.pixel;
    kernels.clear(this.responses, this.size);
    kernels.listArgmax(this.starts, this.entries, this.targets, image, 1, pixels * channels, pixels, channels);
    for (let ky = 0; ky < y.size; ky++) {
      const to = this.responses + this.offsetOf(y.size - 1 - ky, 0) * FLOAT;
      kernels.scatter(to, image, this.flipped + ky * channels * width * FLOAT, this.starts, channels, width);
    }
    return true;
  }

  private offsetOf(row: number, column: number): number {
    return row * this.line + column * this.pixel;
  }
}
