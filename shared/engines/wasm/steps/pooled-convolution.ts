import type { Window } from '../../../model/graph/operations.js';
import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { PooledWindows } from '../fusion.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from './bilinear.js';
import { coveredLength, PatchCopier, type Runs } from './patches.js';
import { poolingTable } from './pooling.js';
import { SparseConvolution } from './sparse-images.js';
import type { Workspace } from './step.js';

/** Images are taken together while their strips have at most this many floats. */
const TILE_FLOATS = 12_000;

/** An image copied as [output column][row][kernel column, channel], in which every patch is contiguous. */
interface Strips extends Runs {
  /** Floats in one image's strips. */
  readonly size: number;
}

/**
 * A convolution followed by max pooling. Only the forward pass visits every patch. It records each window's argmax, and
 * with those fixed the layer is a bilinear map over a few patches.
 */
export class PooledConvolution implements Bilinear {
  /** Where given, outputs at which this buffer is zero have no derivatives. */
  private readonly active: Address;
  private readonly arena: Arena;
  private readonly window: Window;
  private readonly filters: number;
  private readonly windows: number;
  private readonly copier: PatchCopier;
  private readonly packed: Strips;
  /** The strips of the list kernels. Where gradients are scattered into them, their rows are whole vectors. */
  private readonly aligned: Strips;
  /** Floats in a patch of the aligned strips, in whole vectors. */
  private readonly width: number;
  private readonly tile: number;
  private readonly strips: Address;
  private readonly patchOffsets: Address;
  private readonly poolTable: Address;
  private readonly sparse: { convolution: SparseConvolution; poolTable: Address } | undefined;
  private readonly panels: Address;
  private readonly responses: Address;
  private readonly argmax: Address;
  private readonly starts: Address;
  private readonly entries: Address;
  /** Whether the lists match the last forward pass. Prediction never builds them. */
  private listed = false;
  /** A weight matrix by filter. Its padding is never written, and so stays zero. */
  private readonly byFilter: Address;
  private readonly sumsByFilter: Address;

  constructor(
    { arena, capacity }: Workspace,
    { window, pool }: PooledWindows,
    needsInputGradient: boolean,
    active: Address,
  ) {
    const { y, x, channels } = window;
    const filters = pool.channels;
    this.active = active;
    this.arena = arena;
    this.window = window;
    this.filters = filters;
    this.windows = pool.y.output * pool.x.output;
    this.copier = new PatchCopier(arena, window);

    const height = coveredLength(y);
    const length = x.size * channels;
    const count = x.output * height;
    const offsetOfRun = (run: number): number =>
      this.copier.offsetOf(run % height, Math.floor(run / height) * x.stride);
    const offsets = arena.table(Array.from({ length: count }, (_, run) => offsetOfRun(run)));
    const stride = needsInputGradient ? roundUp(length, 4) : length;
    this.packed = { offsets, count, length, stride: length, size: count * length };
    this.aligned = { offsets, count, length, stride, size: count * stride };
    this.width = roundUp(y.size * stride, 4);
    this.tile = Math.max(1, Math.floor(TILE_FLOATS / this.aligned.size));
    this.strips = arena.allocate(this.tile * this.aligned.size);

    const positions = y.output * x.output;
    const runOf = (position: number): number =>
      (position % x.output) * height + Math.floor(position / x.output) * y.stride;
    this.patchOffsets = arena.table(Array.from({ length: positions }, (_, at) => runOf(at) * length * FLOAT));
    const patchOf = (position: number): number => runOf(position) * stride;
    this.poolTable = poolingTable(arena, pool, (position) => position * roundUp(filters, 8), patchOf);
    if (y.stride === 1 && x.stride === 1) {
      const convolution = new SparseConvolution(arena, window, filters);
      const poolTable = poolingTable(arena, pool, (position) => convolution.responseOffset(position), patchOf);
      this.sparse = { convolution, poolTable };
    }
    this.panels = arena.allocate(y.size * length * roundUp(filters, 8));
    this.responses = arena.allocate(roundUp(positions, 4) * roundUp(filters, 8));
    this.argmax = arena.allocate(capacity * this.windows * filters);
    this.starts = arena.allocate(Math.ceil(capacity / this.tile) * (filters + 1));
    this.entries = arena.allocate(2 * capacity * this.windows * filters);
    this.byFilter = arena.allocate(filters * this.width);
    this.sumsByFilter = arena.allocate(filters * this.width);
  }

  forward(y: Address, x: Address, w: Address, bias: Address, rows: number): void {
    const { kernels } = this.arena;
    const { filters, windows, strips, responses, sparse } = this;
    const depth = this.window.y.size * this.packed.length;
    const positions = this.window.y.output * this.window.x.output;
    this.listed = false;
    sparse?.convolution.loadWeights(w);
    kernels.packPanels(this.panels, w, filters, 1, depth, filters);
    for (let row = 0; row < rows; row++) {
      const at = this.outputOffset(row);
      const image = x + this.inputOffset(row);
      if (sparse?.convolution.tryImage(image)) {
        kernels.maxPool(
          y + at,
          this.argmax + at,
          sparse.convolution.responses,
          bias,
          sparse.poolTable,
          windows,
          filters,
        );
        continue;
      }
      this.copier.copy(strips, image, 1, this.packed);
      kernels.multiplyPatches(responses, strips, this.patchOffsets, this.panels, positions, roundUp(filters, 8), depth);
      kernels.maxPool(y + at, this.argmax + at, responses, bias, this.poolTable, windows, filters);
    }
  }

  addOutput(y: Address, x: Address, w: Address, rows: number): void {
    const { kernels } = this.arena;
    const { strips, byFilter, filters, width } = this;
    this.loadByFilter(w);
    // An aligned strip reads past the last image, and a stale NaN there would survive its weight of zero.
    kernels.clear(x + this.inputOffset(rows), 4);
    this.forEachTile(rows, (row, images, lists) => {
      this.copier.copy(strips, x + this.inputOffset(row), images, this.aligned);
      kernels.addDots(y + this.outputOffset(row), byFilter, strips, lists, filters, width);
    });
  }

  addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
    const { kernels } = this.arena;
    const { strips, sumsByFilter, filters, width } = this;
    const { length, stride } = this.aligned;
    kernels.clear(sumsByFilter, filters * width);
    this.forEachTile(rows, (row, images, lists) => {
      this.copier.copy(strips, x + this.inputOffset(row), images, this.aligned);
      kernels.addGathered(sumsByFilter, dy + this.outputOffset(row), strips, lists, filters, width);
    });
    for (let ky = 0; ky < this.window.y.size; ky++) {
      const from = sumsByFilter + ky * stride * FLOAT;
      kernels.transpose(dw + ky * length * filters * FLOAT, filters, from, width, filters, length, true);
    }
  }

  addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void {
    const { kernels } = this.arena;
    const { strips, byFilter, filters, width } = this;
    this.loadByFilter(w);
    this.forEachTile(rows, (row, images, lists) => {
      kernels.clear(strips, images * this.aligned.size);
      kernels.scatter(strips, dy + this.outputOffset(row), byFilter, lists, filters, width);
      this.copier.addBack(strips, dx + this.inputOffset(row), images, this.aligned);
    });
  }

  private inputOffset(row: number): number {
    return row * this.copier.imageSize * FLOAT;
  }

  private outputOffset(row: number): number {
    return row * this.windows * this.filters * FLOAT;
  }

  private forEachTile(rows: number, visit: (row: number, images: number, lists: Address) => void): void {
    const { tile, entries, argmax, aligned, windows, filters } = this;
    for (let row = 0, lists = this.starts; row < rows; row += tile, lists += (filters + 1) * FLOAT) {
      const images = Math.min(tile, rows - row);
      if (!this.listed) {
        const at = this.outputOffset(row);
        const active = this.active && this.active + at;
        this.arena.kernels.listArgmax(
          lists,
          entries + 2 * at,
          argmax + at,
          active,
          images,
          aligned.size,
          windows,
          filters,
        );
      }
      visit(row, images, lists);
    }
    this.listed = true;
  }

  private loadByFilter(w: Address): void {
    const { filters, width } = this;
    const { length, stride } = this.aligned;
    for (let ky = 0; ky < this.window.y.size; ky++) {
      const to = this.byFilter + ky * stride * FLOAT;
      this.arena.kernels.transpose(to, width, w + ky * length * filters * FLOAT, filters, length, filters, false);
    }
  }
}
