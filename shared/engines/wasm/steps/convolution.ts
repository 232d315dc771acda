import type { Window } from '../../../model/graph/operations.js';
import { type Arena, FLOAT } from '../arena.js';
import type { Address } from '../kernels.js';
import type { Bilinear } from './bilinear.js';
import { matrixProduct } from './dense.js';
import { PatchCopier, type Runs } from './patches.js';

/** Small images are taken together until they have this many patches, which repays packing the weights. */
const TILE_PATCHES = 256;

function patchRuns(arena: Arena, copier: PatchCopier, { y, x, channels }: Window): Runs {
  const columnsInRun = x.dilation === 1 ? x.size : 1;
  const offsets: number[] = [];
  for (let position = 0; position < y.output * x.output; position++) {
    const [top, left] = [Math.floor(position / x.output) * y.stride, (position % x.output) * x.stride];
    for (let ky = 0; ky < y.size; ky++) {
      for (let kx = 0; kx < x.size; kx += columnsInRun) {
        offsets.push(copier.offsetOf(top + ky * y.dilation, left + kx * x.dilation));
      }
    }
  }
  const length = columnsInRun * channels;
  return { offsets: arena.table(offsets), count: offsets.length, length, stride: length };
}

/** Any convolution, as a matrix product with copied patches. */
export function convolution(arena: Arena, window: Window, filters: number): Bilinear {
  const positions = window.y.output * window.x.output;
  const patchSize = window.y.size * window.x.size * window.channels;
  const tile = Math.ceil(TILE_PATCHES / positions);
  const copier = new PatchCopier(arena, window);
  const runs = patchRuns(arena, copier, window);
  const patches = arena.allocate(tile * positions * patchSize);
  const product = matrixProduct(arena, positions, patchSize, filters);
  const inputBytes = copier.imageSize * FLOAT;
  const outputBytes = positions * filters * FLOAT;
  return {
    addOutput(y: Address, x: Address, w: Address, rows: number): void {
      for (let row = 0; row < rows; row += tile) {
        const images = Math.min(tile, rows - row);
        copier.copy(patches, x + row * inputBytes, images, runs);
        product.addOutput(y + row * outputBytes, patches, w, images);
      }
    },
    addWeightGradient(dw: Address, x: Address, dy: Address, rows: number): void {
      for (let row = 0; row < rows; row += tile) {
        const images = Math.min(tile, rows - row);
        copier.copy(patches, x + row * inputBytes, images, runs);
        product.addWeightGradient(dw, patches, dy + row * outputBytes, images);
      }
    },
    addInputGradient(dx: Address, dy: Address, w: Address, rows: number): void {
      for (let row = 0; row < rows; row += tile) {
        const images = Math.min(tile, rows - row);
        arena.clear(patches, images * positions * patchSize);
        product.addInputGradient(patches, dy + row * outputBytes, w, images);
        copier.addBack(patches, dx + row * inputBytes, images, runs);
      }
    },
  };
}
