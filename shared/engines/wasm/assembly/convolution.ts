// Any convolution, as products with patches that are copied a block at a time. Pixels are counted through all images.

import { BLOCK_DEPTH, PRODUCT_BYTES, blockLength, product, workspace } from './blocked-product';
import { storeLanes } from './simd';

const BLOCK_PIXELS: usize = 256;
/** Floats from one copied patch to the next, with room for a vector that runs past the end. */
const PATCH_STRIDE: usize = BLOCK_DEPTH + 16;

/** As `geometryTable` in ../extended/geometry.ts writes it. */
@unmanaged
export class Geometry {
  height: i32; outputHeight: i32; kernelHeight: i32; strideY: i32; dilationY: i32; top: i32;
  width: i32; outputWidth: i32; kernelWidth: i32; strideX: i32; dilationX: i32; left: i32;
  channels: i32; filters: i32; groups: i32;
}

@inline
function moveRun(scatter: bool, patch: usize, image: usize, count: i32): void {
  for (; count > 0; count -= 4, patch += 16, image += 16) {
    if (scatter) storeLanes(image, f32x4.add(v128.load(image), v128.load(patch)), count);
    else v128.store(patch, v128.load(image));
  }
}

/** Copies elements `first` to `first + count` of some pixels' patches to the workspace, or adds them back from it. */
@inline
function movePatches(scatter: bool, x: usize, g: Geometry, pixel: i32, pixels: i32, first: i32, count: i32): void {
  const height = g.height, width = g.width, channels = g.channels, kernelWidth = g.kernelWidth;
  const depth = channels / g.groups;
  const contiguous = g.groups == 1 && g.dilationX == 1;
  const firstY = first / depth / kernelWidth, firstX = (first / depth) % kernelWidth, firstChannel = first % depth;
  let column = pixel % g.outputWidth, row = (pixel / g.outputWidth) % g.outputHeight;
  x += (pixel / g.outputWidth / g.outputHeight) * height * width * channels * 4;
  for (let patch = workspace + PRODUCT_BYTES; pixels > 0; pixels--, patch += PATCH_STRIDE << 2) {
    const left = column * g.strideX - g.left;
    const taps = contiguous && left >= 0 && left + kernelWidth <= width ? kernelWidth : 1;
    let y = row * g.strideY - g.top + firstY * g.dilationY, kx = firstX, channel = firstChannel;
    for (let done = 0; done < count; channel = 0) {
      const run = taps > 1 ? kernelWidth - kx : 1;
      const length = min(run * depth - channel, count - done), at = left + kx * g.dilationX;
      const to = patch + (done << 2);
      if (<u32>y < <u32>height && <u32>at < <u32>width) {
        moveRun(scatter, to, x + (((y * width + at) * channels + channel) << 2), length);
      } else if (!scatter) {
        for (let i = 0; i < length << 2; i += 16) v128.store(to + i, f32x4.splat(0));
      }
      done += length;
      kx += run;
      if (kx == kernelWidth) { kx = 0; y += g.dilationY; }
    }
    if (++column < g.outputWidth) continue;
    column = 0;
    if (++row == g.outputHeight) { row = 0; x += (height * width * channels) << 2; }
  }
}

function gatherPatches(x: usize, g: Geometry, pixel: usize, pixels: usize, first: usize, count: usize): void {
  movePatches(false, x, g, <i32>pixel, <i32>pixels, <i32>first, <i32>count);
}

function scatterPatches(x: usize, g: Geometry, pixel: usize, pixels: usize, first: usize, count: usize): void {
  movePatches(true, x, g, <i32>pixel, <i32>pixels, <i32>first, <i32>count);
}

export function addConvolution(y: usize, x: usize, w: usize, g: Geometry, start: usize, end: usize): void {
  const filters: usize = g.filters, depth: usize = g.channels / g.groups, width: usize = g.filters / g.groups;
  const size = depth * g.kernelHeight * g.kernelWidth, patches = workspace + PRODUCT_BYTES;
  const blockDepth = blockLength(size, BLOCK_DEPTH), blockPixels = (blockLength(end - start, BLOCK_PIXELS) + 3) & ~3;
  for (let pixel = start; pixel < end; pixel += blockPixels) {
    const pixels = min(blockPixels, end - pixel);
    for (let group: usize = 0; group < <usize>g.groups; group++) {
      for (let k: usize = 0; k < size; k += blockDepth) {
        const terms = min(blockDepth, size - k);
        gatherPatches(x + ((group * depth) << 2), g, pixel, pixels, k, terms);
        const to = y + ((pixel * filters + group * width) << 2), kernel = w + ((k * filters + group * width) << 2);
        product(to, filters, patches, PATCH_STRIDE, 1, kernel, filters, 1, pixels, width, terms, true);
      }
    }
  }
}

export function addConvolutionInputGradient(dx: usize, dy: usize, w: usize, g: Geometry, start: usize, end: usize): void {
  const filters: usize = g.filters, depth: usize = g.channels / g.groups, width: usize = g.filters / g.groups;
  const size = depth * g.kernelHeight * g.kernelWidth, patches = workspace + PRODUCT_BYTES;
  const blockDepth = (blockLength(size, BLOCK_DEPTH) + 7) & ~7;
  const blockPixels = (blockLength(end - start, BLOCK_PIXELS) + 3) & ~3;
  for (let group: usize = 0; group < <usize>g.groups; group++) {
    // With the pixels innermost, the order of each sum does not depend on where their blocks begin.
    for (let k: usize = 0; k < size; k += blockDepth) {
      for (let pixel = start; pixel < end; pixel += blockPixels) {
        const pixels = min(blockPixels, end - pixel), terms = min(blockDepth, size - k);
        const from = dy + ((pixel * filters + group * width) << 2), kernel = w + ((k * filters + group * width) << 2);
        product(patches, PATCH_STRIDE, from, filters, 1, kernel, 1, filters, pixels, terms, width, false);
        scatterPatches(dx + ((group * depth) << 2), g, pixel, pixels, k, terms);
      }
    }
  }
}

export function addConvolutionWeightGradient(
  dw: usize, x: usize, dy: usize, g: Geometry, allPixels: usize, start: usize, end: usize,
): void {
  const filters: usize = g.filters, depth: usize = g.channels / g.groups, width: usize = g.filters / g.groups;
  const patches = workspace + PRODUCT_BYTES, blockDepth = (blockLength(end - start, BLOCK_DEPTH) + 3) & ~3;
  const blockPixels = blockLength(allPixels, BLOCK_PIXELS);
  for (let pixel: usize = 0; pixel < allPixels; pixel += blockPixels) {
    const pixels = min(blockPixels, allPixels - pixel);
    for (let group: usize = 0; group < <usize>g.groups; group++) {
      for (let k = start; k < end; k += blockDepth) {
        const terms = min(blockDepth, end - k);
        gatherPatches(x + ((group * depth) << 2), g, pixel, pixels, k, terms);
        const to = dw + ((k * filters + group * width) << 2), from = dy + ((pixel * filters + group * width) << 2);
        product(to, filters, patches, 1, PATCH_STRIDE, from, filters, 1, terms, width, pixels, true);
      }
    }
  }
}
