import type { Window, WindowAxis } from '../../../model/graph/operations.js';
import { type Arena, FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';

/** Runs of floats to copy out of a padded image. */
export interface Runs {
  readonly offsets: Address;
  readonly count: number;
  readonly length: number;
  /** From one copied run to the next. */
  readonly stride: number;
}

/** The length that the windows cover along an axis, counted from the start of the padding. */
export function coveredLength({ output, stride, size, dilation }: WindowAxis): number {
  return (output - 1) * stride + (size - 1) * dilation + 1;
}

/** Copies parts of zero-padded images out, so that a convolution's patches are contiguous, and sums gradients back. */
export class PatchCopier {
  /** Floats in an image without its padding. */
  readonly imageSize: number;
  private readonly arena: Arena;
  private readonly window: Window;
  private readonly line: number;
  private readonly paddedLine: number;
  private readonly paddedSize: number;
  private readonly interior: number;
  /** Its border is never written, and so stays zero. Both are 0 for a window without padding. */
  private readonly padded: Address = 0;
  private readonly paddedGradient: Address = 0;

  constructor(arena: Arena, window: Window) {
    const { y, x, channels } = window;
    this.arena = arena;
    this.window = window;
    this.line = x.input * channels;
    this.imageSize = y.input * this.line;
    this.paddedLine = Math.max(coveredLength(x), x.padBefore + x.input) * channels;
    this.paddedSize = Math.max(coveredLength(y), y.padBefore + y.input) * this.paddedLine;
    this.interior = this.offsetOf(y.padBefore, x.padBefore);
    if (this.paddedSize > this.imageSize) {
      this.padded = arena.allocate(this.paddedSize);
      this.paddedGradient = arena.allocate(this.paddedSize);
    }
  }

  /** The byte offset of a pixel of the padded image. */
  offsetOf(row: number, column: number): number {
    return (row * this.paddedLine + column * this.window.channels) * FLOAT;
  }

  copy(to: Address, images: Address, count: number, runs: Runs): void {
    const { kernels } = this.arena;
    const { padded, line } = this;
    for (let i = 0; i < count; i++) {
      const image = images + i * this.imageSize * FLOAT;
      if (padded) kernels.copyRows(padded + this.interior, this.paddedLine, image, line, this.window.y.input, line);
      const first = to + i * runs.count * runs.stride * FLOAT;
      kernels.copyRuns(first, runs.stride, padded || image, runs.offsets, runs.count, runs.length);
    }
  }

  addBack(from: Address, images: Address, count: number, runs: Runs): void {
    const { kernels } = this.arena;
    const { paddedGradient: padded, line } = this;
    for (let i = 0; i < count; i++) {
      const image = images + i * this.imageSize * FLOAT;
      if (padded) kernels.clear(padded, this.paddedSize);
      const first = from + i * runs.count * runs.stride * FLOAT;
      kernels.addRuns(first, runs.stride, padded || image, runs.offsets, runs.count, runs.length);
      if (padded) kernels.addRows(image, line, padded + this.interior, this.paddedLine, this.window.y.input, line);
    }
  }
}
