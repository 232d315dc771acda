// 3 by 3 convolutions by Winograd's F(4x4, 3x3), which takes a quarter of the multiplications (Lavin and Gray, "Fast
// algorithms for convolutional neural networks"). The points are 0, infinity, +-P and +-Q, which round far less than
// the paper's +-1 and +-2. With d a 6 by 6 tile and g a kernel, y = At [(G g Gt) * (Bt d B)] A.
// Channels and filters are multiples of 16. Tiles are counted through all images.

import { transpose } from './arrays';
import { multiplyColumns, multiplyRows, workspace } from './blocked-product';
import { Geometry } from './convolution';
import { addTo, madd } from './simd';

const P: f32 = 0.625, Q: f32 = 1.5;
const PP: f32 = P * P, QQ: f32 = Q * Q;
/** The scales of G's rows. */
const AT_ZERO: f32 = 1 / (PP * QQ), AT_P: f32 = 1 / (2 * PP * (PP - QQ)), AT_Q: f32 = 1 / (2 * QQ * (QQ - PP));

/** The most tiles in a call, and the channels that are taken at once. ../extended/winograd.ts has them too. */
const MAX_TILES: usize = 128, BLOCK_CHANNELS: usize = 128;
// The workspace: 6 by 6 pixels of 16 channels twice, transposed kernels, and two sets of 36 matrices of 16 columns.
const BORDERED: usize = 0, HALFWAY: usize = 2304, KERNELS: usize = 2 * 2304;
const PLANE: usize = MAX_TILES * 64 + 64;
const PANELS: usize = KERNELS + 9 * BLOCK_CHANNELS * 64, SUMS: usize = PANELS + 36 * PLANE;

@inline function times(a: v128, factor: f32): v128 { return f32x4.mul(a, f32x4.splat(factor)); }
@inline function plus(a: v128, b: v128, factor: f32): v128 { return madd(a, b, f32x4.splat(factor)); }

@inline
function putPair(to: usize, step: usize, even: v128, odd: v128): void {
  v128.store(to, f32x4.add(even, odd));
  v128.store(to + step, f32x4.sub(even, odd));
}

// Each of these applies one matrix to vectors that are `from` bytes apart, and stores results `step` bytes apart.

@inline
function applyBt(to: usize, step: usize, x: usize, from: usize): void {
  const d1 = v128.load(x + from), d2 = v128.load(x + 2 * from), d3 = v128.load(x + 3 * from), d4 = v128.load(x + 4 * from);
  const evenP = plus(d4, d2, -QQ), oddP = plus(d3, d1, -QQ);
  v128.store(to, plus(evenP, plus(d2, v128.load(x), -QQ), -PP));
  putPair(to + step, step, evenP, times(oddP, P));
  putPair(to + 3 * step, step, plus(d4, d2, -PP), times(plus(d3, d1, -PP), Q));
  v128.store(to + 5 * step, plus(plus(v128.load(x + 5 * from), d3, -QQ), oddP, -PP));
}

@inline
function applyG(to: usize, step: usize, x: usize, from: usize): void {
  const g0 = v128.load(x), g1 = v128.load(x + from), g2 = v128.load(x + 2 * from);
  v128.store(to, times(g0, AT_ZERO));
  putPair(to + step, step, plus(times(g0, AT_P), g2, AT_P * PP), times(g1, AT_P * P));
  putPair(to + 3 * step, step, plus(times(g0, AT_Q), g2, AT_Q * QQ), times(g1, AT_Q * Q));
  v128.store(to + 5 * step, g2);
}

@inline
function applyA(to: usize, step: usize, x: usize, from: usize): void {
  const y0 = v128.load(x), y1 = v128.load(x + from), y2 = v128.load(x + 2 * from), y3 = v128.load(x + 3 * from);
  v128.store(to, y0);
  putPair(to + step, step, plus(y0, y2, PP), times(plus(y1, y3, PP), P));
  putPair(to + 3 * step, step, plus(y0, y2, QQ), times(plus(y1, y3, QQ), Q));
  v128.store(to + 5 * step, y3);
}

@inline
function put(to: usize, value: v128, add: bool): void {
  if (add) addTo(to, value);
  else v128.store(to, value);
}

/** At, or with `kernel` Gt. */
@inline
function applyInverse(kernel: bool, add: bool, to: usize, step: usize, x: usize, from: usize): void {
  const m1 = v128.load(x + from), m2 = v128.load(x + 2 * from), m3 = v128.load(x + 3 * from), m4 = v128.load(x + 4 * from);
  const sumP = f32x4.add(m1, m2), oddP = f32x4.sub(m1, m2), sumQ = f32x4.add(m3, m4), oddQ = f32x4.sub(m3, m4);
  if (kernel) {
    put(to, plus(plus(times(v128.load(x), AT_ZERO), sumP, AT_P), sumQ, AT_Q), add);
    put(to + step, plus(times(oddP, AT_P * P), oddQ, AT_Q * Q), add);
    put(to + 2 * step, plus(plus(v128.load(x + 5 * from), sumP, AT_P * PP), sumQ, AT_Q * QQ), add);
  } else {
    put(to, f32x4.add(f32x4.add(v128.load(x), sumP), sumQ), add);
    put(to + step, plus(times(oddP, P), oddQ, Q), add);
    put(to + 2 * step, plus(times(sumP, PP), sumQ, QQ), add);
    put(to + 3 * step, plus(plus(v128.load(x + 5 * from), oddP, PP * P), oddQ, QQ * Q), add);
  }
}

// The tile that `locate` found last: its image, and the row and column of its first output.
let image = 0, top = 0, left = 0;

@inline
function locate(g: Geometry, tile: usize): void {
  const across = (g.outputWidth + 3) >> 2, down = (g.outputHeight + 3) >> 2;
  const row = <i32>tile / across;
  image = row / down;
  top = (row - image * down) << 2;
  left = (<i32>tile - row * across) << 2;
}

/** Copies 16 channels of a square that crosses the image's edge to BORDERED, with zeros outside, or adds them back. */
function moveBordered(
  back: bool, corner: usize, size: i32, y: i32, x: i32, height: i32, width: i32, pixel: usize,
): void {
  const zero = f32x4.splat(0);
  for (let i = 0; i < size; i++, corner += width * pixel) {
    for (let j = 0, at = corner, copy = workspace + BORDERED + i * 384; j < size; j++, at += pixel, copy += 64) {
      if (<u32>(y + i) >= <u32>height || <u32>(x + j) >= <u32>width) {
        v128.store(copy, zero); v128.store(copy, zero, 16); v128.store(copy, zero, 32); v128.store(copy, zero, 48);
      } else if (back) {
        addTo(at, v128.load(copy)); addTo(at + 16, v128.load(copy, 16));
        addTo(at + 32, v128.load(copy, 32)); addTo(at + 48, v128.load(copy, 48));
      } else {
        v128.store(copy, v128.load(at)); v128.store(copy, v128.load(at, 16), 16);
        v128.store(copy, v128.load(at, 32), 32); v128.store(copy, v128.load(at, 48), 48);
      }
    }
  }
}

/** Bt d B for 16 channels. */
function transformTile(to: usize, plane: usize, x: usize, line: usize, pixel: usize): void {
  const halfway = workspace + HALFWAY;
  for (let i: usize = 0; i < 6; i++, x += line) {
    for (let c: usize = 0; c < 64; c += 16) applyBt(halfway + i * 64 + c, 384, x + c, pixel);
  }
  for (let j: usize = 0; j < 6; j++, to += plane) {
    for (let c: usize = 0; c < 64; c += 16) applyBt(to + c, 6 * plane, halfway + j * 384 + c, 64);
  }
}

/** A dy At for 16 filters, into two panels. */
function transformAdjoint(to: usize, panel: usize, dy: usize, line: usize, pixel: usize): void {
  const halfway = workspace + HALFWAY;
  for (let i: usize = 0; i < 4; i++, dy += line) {
    for (let c: usize = 0; c < 64; c += 16) applyA(halfway + i * 64 + c, 384, dy + c, pixel);
  }
  for (let j: usize = 0; j < 6; j++, to += PLANE) {
    for (let c: usize = 0; c < 64; c += 16) applyA(to + (c >> 5) * panel + (c & 16), 6 * PLANE, halfway + j * 384 + c, 64);
  }
}

/** G g Gt for 16 filters, into two panels. */
function transformKernel(to: usize, panel: usize, w: usize, tap: usize): void {
  const halfway = workspace + HALFWAY;
  for (let i: usize = 0; i < 3; i++, w += 3 * tap) {
    for (let c: usize = 0; c < 64; c += 16) applyG(halfway + i * 64 + c, 384, w + c, tap);
  }
  for (let j: usize = 0; j < 6; j++, to += PLANE) {
    for (let c: usize = 0; c < 64; c += 16) applyG(to + (c >> 5) * panel + (c & 16), 6 * PLANE, halfway + j * 384 + c, 64);
  }
}

@inline
function invert(kernel: bool, add: bool, to: usize, line: usize, pixel: usize, sums: usize): void {
  const halfway = workspace + HALFWAY;
  for (let j: usize = 0; j < 6; j++, sums += PLANE) {
    for (let c: usize = 0; c < 64; c += 16) applyInverse(kernel, false, halfway + j * 64 + c, 384, sums + c, 6 * PLANE);
  }
  for (let i: usize = 0; i < <usize>(kernel ? 3 : 4); i++, to += line) {
    for (let c: usize = 0; c < 64; c += 16) applyInverse(kernel, add, to + c, pixel, halfway + i * 384 + c, 64);
  }
}

/** The bytes of one of the 36 matrices of transformed tiles. The odd cache line spreads them over the cache's sets. */
@inline
function planeOf(g: Geometry, tiles: usize): usize {
  return tiles * g.channels * 4 + 64;
}

export function transformTiles(
  v: usize, x: usize, g: Geometry, first: usize, tiles: usize, byColumns: bool, start: usize, end: usize,
): void {
  const channels: usize = g.channels, pixel = channels << 2, block: usize = byColumns ? 16 : BLOCK_CHANNELS;
  for (let tile = start; tile < end; tile++) {
    locate(g, first + tile);
    const row = top - g.top, column = left - g.left;
    const inside = row >= 0 && column >= 0 && row + 6 <= g.height && column + 6 <= g.width;
    const corner = x + ((image * g.height + row) * g.width + column) * pixel;
    for (let c: usize = 0; c < channels; c += 16) {
      const base = c & ~(block - 1), to = v + ((base * tiles + tile * min(block, channels - base) + c - base) << 2);
      if (inside) {
        transformTile(to, planeOf(g, tiles), corner + (c << 2), g.width * pixel, pixel);
      } else {
        moveBordered(false, corner + (c << 2), 6, row, column, g.height, g.width, pixel);
        transformTile(to, planeOf(g, tiles), workspace + BORDERED, 384, 64);
      }
    }
  }
}

function multiplyTiles(v: usize, w: usize, g: Geometry, tiles: usize, filter: usize, flipped: bool, add: bool): void {
  const channels: usize = g.channels, filters: usize = g.filters, tap = (channels * filters) << 2;
  const panels = workspace + PANELS, kernels = workspace + KERNELS;
  for (let base: usize = 0; base < channels; base += BLOCK_CHANNELS) {
    const depth = min(BLOCK_CHANNELS, channels - base), copiedTap = depth << 6;
    // Copying first lets the processor fetch many of these scattered lines at once.
    for (let i: usize = 0; i < 9; i++) {
      let to = kernels + i * copiedTap;
      if (flipped) {
        transpose(to, 16, w + (8 - i) * tap + ((filter * channels + base) << 2), channels, 16, depth, false);
        continue;
      }
      for (let from = w + i * tap + ((base * filters + filter) << 2), end = to + copiedTap; to < end; to += 64, from += filters << 2) {
        v128.store(to, v128.load(from)); v128.store(to, v128.load(from, 16), 16);
        v128.store(to, v128.load(from, 32), 32); v128.store(to, v128.load(from, 48), 48);
      }
    }
    for (let c: usize = 0; c < depth; c++) transformKernel(panels + (c << 5), depth << 5, kernels + (c << 6), copiedTap);
    for (let i: usize = 0; i < 36; i++) {
      const a = v + i * planeOf(g, tiles) + ((base * tiles) << 2);
      multiplyRows(workspace + SUMS + i * PLANE, 64, a, depth << 2, panels + i * PLANE, tiles, 16, depth, add || base > 0);
    }
  }
}

export function addWinograd(
  y: usize, v: usize, w: usize, v2: usize, w2: usize, g: Geometry, first: usize, tiles: usize, flipped: bool, filter: usize,
): void {
  multiplyTiles(v, w, g, tiles, filter, flipped, false);
  if (v2) multiplyTiles(v2, w2, g, tiles, filter, flipped, true);
  const height = g.outputHeight, width = g.outputWidth, pixel: usize = g.filters << 2;
  for (let tile: usize = 0, sums = workspace + SUMS; tile < tiles; tile++, sums += 64) {
    locate(g, first + tile);
    const corner = y + ((image * height + top) * width + left) * pixel + (filter << 2);
    if (top + 4 <= height && left + 4 <= width) {
      invert(false, true, corner, width * pixel, pixel, sums);
    } else {
      invert(false, false, workspace + BORDERED, 384, 64, sums);
      moveBordered(true, corner, 4, top, left, height, width, pixel);
    }
  }
}

export function addWinogradWeightGradient(
  dw: usize, v: usize, dy: usize, g: Geometry, first: usize, tiles: usize, filter: usize,
): void {
  const height = g.outputHeight, width = g.outputWidth, pixel: usize = g.filters << 2, channels: usize = g.channels;
  const panels = workspace + PANELS, sums = workspace + SUMS, tap = channels * pixel;
  for (let tile: usize = 0; tile < tiles; tile++) {
    locate(g, first + tile);
    const corner = dy + ((image * height + top) * width + left) * pixel + (filter << 2);
    if (top + 4 <= height && left + 4 <= width) {
      transformAdjoint(panels + (tile << 5), tiles << 5, corner, width * pixel, pixel);
    } else {
      moveBordered(false, corner, 4, top, left, height, width, pixel);
      transformAdjoint(panels + (tile << 5), tiles << 5, workspace + BORDERED, 384, 64);
    }
  }
  for (let base: usize = 0; base < channels; base += BLOCK_CHANNELS) {
    const rows = min(BLOCK_CHANNELS, channels - base), kernels = workspace + KERNELS, copiedTap = rows << 6;
    for (let i: usize = 0; i < 36; i++) {
      const a = v + i * planeOf(g, tiles) + ((base * tiles) << 2);
      multiplyColumns(sums + i * PLANE, 64, a, tiles << 6, panels + i * PLANE, rows, 16, tiles, false);
    }
    for (let c: usize = 0; c < rows; c++) invert(true, false, kernels + (c << 6), 3 * copiedTap, copiedTap, sums + (c << 6));
    for (let i: usize = 0, from = kernels; i < 9; i++) {
      for (let to = dw + i * tap + base * pixel + (filter << 2), end = from + copiedTap; from < end; from += 64, to += pixel) {
        addTo(to, v128.load(from)); addTo(to + 16, v128.load(from, 16));
        addTo(to + 32, v128.load(from, 32)); addTo(to + 48, v128.load(from, 48));
      }
    }
  }
}
