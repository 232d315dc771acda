import type { Window } from '../../../model/layers/operations.js';
import { type Arena, FLOAT, roundUp } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from './bilinear.js';
import { PatchCopier, type Runs, reachOf } from './patches.js';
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

export interface PooledWindows {
  readonly window: Window;
  readonly pool: Window;
}

/**
 * A convolution followed by max pooling. Only the forward pass visits every patch: it notes each window's winner,
 * and with the winners fixed the layer is a bilinear map over those few patches.
 */
export class PooledConvolution implements Bilinear {
  /** Where given, outputs at which this buffer is zero have no derivatives. */
  private readonly live: Address;
  private readonly arena: Arena;
  private readonly window: Window;
  private readonly filters: number;
  private readonly windows: number;
  private readonly copier: PatchCopier;
  private readonly tight: Strips;
  /** The strips of the list kernels. Where gradients are scattered into them, their rows are whole vectors. */
  private readonly loose: Strips;
  /** Floats in a patch of the loose strips, in whole vectors. */
  private readonly width: number;
  private readonly tile: number;
  private readonly strips: Address;
  private readonly patchOffsets: Address;
  private readonly poolTable: Address;
  private readonly sparse: { convolution: SparseConvolution; poolTable: Address } | undefined;
  private readonly panels: Address;
  private readonly responses: Address;
  private readonly winners: Address;
  private readonly starts: Address;
  private readonly entries: Address;
  /** Whether the lists follow the winners of the last forward pass. Prediction never makes them. */
  private listed = false;
  /** A weight matrix by filter. Its padding is never written, and so stays zero. */
  private readonly byFilter: Address;
  private readonly sumsByFilter: Address;

  constructor(
    { arena, capacity }: Workspace,
    { window, pool }: PooledWindows,
    needsInputGradient: boolean,
    live: Address,
  ) {
    const { y, x, channels } = window;
    const filters = pool.channels;
    this.live = live;
    this.arena = arena;
    this.window = window;
    this.filters = filters;
    this.windows = pool.y.output * pool.x.output;
    this.copier = new PatchCopier(arena, window);

    const height = reachOf(y);
    const length = x.size * channels;
    const count = x.output * height;
    const offsetOfRun = (run: number): number =>
      this.copier.offsetOf(run % height, Math.floor(run / height) * x.stride);
    const offsets = arena.table(Array.from({ length: count }, (_, run) => offsetOfRun(run)));
    const stride = needsInputGradient ? roundUp(length, 4) : length;
    this.tight = { offsets, count, length, stride: length, size: count * length };
    this.loose = { offsets, count, length, stride, size: count * stride };
    this.width = roundUp(y.size * stride, 4);
    this.tile = Math.max(1, Math.floor(TILE_FLOATS / this.loose.size));
    this.strips = arena.allocate(this.tile * this.loose.size);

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
    this.winners = arena.allocate(capacity * this.windows * filters);
    this.starts = arena.allocate(Math.ceil(capacity / this.tile) * (filters + 1));
    this.entries = arena.allocate(2 * capacity * this.windows * filters);
    this.byFilter = arena.allocate(filters * this.width);
    this.sumsByFilter = arena.allocate(filters * this.width);
  }

  forward(y: Address, x: Address, w: Address, bias: Address, rows: number): void {
    const { kernels } = this.arena;
    const { filters, windows, strips, responses, sparse } = this;
    const depth = this.window.y.size * this.tight.length;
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
          this.winners + at,
          sparse.convolution.responses,
          bias,
          sparse.poolTable,
          windows,
          filters,
        );
        continue;
      }
      this.copier.copy(strips, image, 1, this.tight);
      kernels.multiplyPatches(responses, strips, this.patchOffsets, this.panels, positions, roundUp(filters, 8), depth);
      kernels.maxPool(y + at, this.winners + at, responses, bias, this.poolTable, windows, filters);
    }
  }

  addOutput(y: Address, x: Address, w: Address, rows: number): void {
    const { kernels } = this.arena;
    const { strips, byFilter, filters, width } = this;
    this.loadByFilter(w);
    // A loose strip reads past the last image, and a stale NaN there would survive its weight of zero.
    kernels.clear(x + this.inputOffset(rows), 4);
    this.forEachTile(rows, (row, images, lists) => {
      this.copier.copy(strips, x + this.inputOffset(row), images, this.loose);
      kernels.addDots(y + this.outputOffset(row), byFilter, strips, lists, filters, width);
    });
  }

  addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
    const { kernels } = this.arena;
    const { strips, sumsByFilter, filters, width } = this;
    const { length, stride } = this.loose;
    kernels.clear(sumsByFilter, filters * width);
    this.forEachTile(rows, (row, images, lists) => {
      this.copier.copy(strips, x + this.inputOffset(row), images, this.loose);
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
      kernels.clear(strips, images * this.loose.size);
      kernels.scatter(strips, dy + this.outputOffset(row), byFilter, lists, filters, width);
      this.copier.addBack(strips, dx + this.inputOffset(row), images, this.loose);
    });
  }

  private inputOffset(row: number): number {
    return row * this.copier.imageSize * FLOAT;
  }

  private outputOffset(row: number): number {
    return row * this.windows * this.filters * FLOAT;
  }

  private forEachTile(rows: number, visit: (row: number, images: number, lists: Address) => void): void {
    const { tile, entries, winners, loose, windows, filters } = this;
    for (let row = 0, lists = this.starts; row < rows; row += tile, lists += (filters + 1) * FLOAT) {
      const images = Math.min(tile, rows - row);
      if (!this.listed) {
        const at = this.outputOffset(row);
        const live = this.live && this.live + at;
        this.arena.kernels.listWinners(
          lists,
          entries + 2 * at,
          winners + at,
          live,
          images,
          loose.size,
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
    const { length, stride } = this.loose;
    for (let ky = 0; ky < this.window.y.size; ky++) {
      const to = this.byFilter + ky * stride * FLOAT;
      this.arena.kernels.transpose(to, width, w + ky * length * filters * FLOAT, filters, length, filters, false);
    }
  }
}
