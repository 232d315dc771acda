import { transpose } from './arrays';
import { BLOCK, PACKED } from './scratch';
import { madd, storeLanes } from './simd';

/** Floats of B that are packed at once: three quarters of a 32 KB first-level cache. */
const PACKED_FLOATS: usize = 6144;

export function packPanels(packed: usize, b: usize, bRow: usize, bColumn: usize, depth: usize, columns: usize): void {
  for (let j: usize = 0; j < columns; j += 8, packed += depth << 5) {
    let from = b + ((j * bColumn) << 2);
    if (bColumn != 1) {
      transpose(packed, 8, from, bColumn, min<usize>(8, columns - j), depth, false);
      continue;
    }
    for (let to = packed, end = packed + (depth << 5); to < end; to += 32, from += bRow << 2) {
      v128.store(to, v128.load(from));
      v128.store(to, v128.load(from, 16), 16);
    }
  }
}

@inline
function storeRow(c: usize, low: v128, high: v128, columns: isize): void {
  v128.store(c, low);
  storeLanes(c + 16, high, columns - 4);
}

/** How a tile finds its four rows of A. */
const enum Walk {
  /** Each row is contiguous. */
  Rows,
  /** The four lie side by side, `aStep` bytes from their next elements. */
  Columns,
}

/**
 * Four rows of A times one panel of B, into rows c0..c3. Eight sums, two vectors of B and four of A fill the registers
 * of x86. `walk`, `wide` (more than four columns) and `add` are constants at each call, so unused work vanishes.
 */
@inline
function multiplyTile(
  walk: Walk, wide: bool, add: bool, c0: usize, c1: usize, c2: usize, c3: usize, columns: isize,
  a0: usize, a1: usize, a2: usize, a3: usize, aStep: usize, panel: usize, depth: usize,
): void {
  const zero = f32x4.splat(0);
  let s00 = zero, s01 = zero, s10 = zero, s11 = zero, s20 = zero, s21 = zero, s30 = zero, s31 = zero;
  if (add) {
    s00 = v128.load(c0); s01 = v128.load(c0, 16);
    s10 = v128.load(c1); s11 = v128.load(c1, 16);
    s20 = v128.load(c2); s21 = v128.load(c2, 16);
    s30 = v128.load(c3); s31 = v128.load(c3, 16);
  }
  let low: v128, high: v128, a: v128;
  // The exits between the steps keep V8 from hoisting all their loads together and running out of registers.
  while (walk == Walk.Rows) {
    low = v128.load(panel); high = v128.load(panel, 16);
    a = v128.load32_splat(a0); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = v128.load32_splat(a1); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = v128.load32_splat(a2); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = v128.load32_splat(a3); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (depth == 1) break;
    low = v128.load(panel, 32); high = v128.load(panel, 48);
    a = v128.load32_splat(a0, 4); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = v128.load32_splat(a1, 4); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = v128.load32_splat(a2, 4); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = v128.load32_splat(a3, 4); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (depth == 2) break;
    low = v128.load(panel, 64); high = v128.load(panel, 80);
    a = v128.load32_splat(a0, 8); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = v128.load32_splat(a1, 8); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = v128.load32_splat(a2, 8); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = v128.load32_splat(a3, 8); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (depth == 3) break;
    low = v128.load(panel, 96); high = v128.load(panel, 112);
    a = v128.load32_splat(a0, 12); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = v128.load32_splat(a1, 12); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = v128.load32_splat(a2, 12); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = v128.load32_splat(a3, 12); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (depth == 4) break;
    a0 += 16; a1 += 16; a2 += 16; a3 += 16;
    panel += 128;
    depth -= 4;
  }
  for (const end = panel + (depth << 5); walk == Walk.Columns; a0 += aStep) {
    low = v128.load(panel); high = v128.load(panel, 16);
    a = v128.load32_splat(a0); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = v128.load32_splat(a0, 4); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = v128.load32_splat(a0, 8); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = v128.load32_splat(a0, 12); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    panel += 32;
    if (panel == end) break;
  }
  // Rows past a ragged end share the last row's address, so that one is stored last.
  if (!wide) {
    storeLanes(c3, s30, columns); storeLanes(c2, s20, columns); storeLanes(c1, s10, columns); storeLanes(c0, s00, columns);
  } else if (columns >= 8) {
    v128.store(c3, s30); v128.store(c3, s31, 16);
    v128.store(c2, s20); v128.store(c2, s21, 16);
    v128.store(c1, s10); v128.store(c1, s11, 16);
    v128.store(c0, s00); v128.store(c0, s01, 16);
  } else {
    storeRow(c3, s30, s31, columns); storeRow(c2, s20, s21, columns);
    storeRow(c1, s10, s11, columns); storeRow(c0, s00, s01, columns);
  }
}

@inline
function addPackedProduct(
  walk: Walk, c: usize, cRow: usize, a: usize, aRow: usize, aStep: usize, rows: usize, columns: isize, depth: usize,
): void {
  for (let i: usize = 0; i < rows; i += 4) {
    const i1 = min(i + 1, rows - 1), i2 = min(i + 2, rows - 1), i3 = min(i + 3, rows - 1);
    const a0 = a + i * aRow, a1 = a + i1 * aRow, a2 = a + i2 * aRow, a3 = a + i3 * aRow;
    for (let left = columns, to = c, panel = PACKED; left > 0; left -= 8, to += 32, panel += depth << 5) {
      const c0 = to + i * cRow, c1 = to + i1 * cRow, c2 = to + i2 * cRow, c3 = to + i3 * cRow;
      if (left > 4) multiplyTile(walk, true, true, c0, c1, c2, c3, left, a0, a1, a2, a3, aStep, panel, depth);
      else multiplyTile(walk, false, true, c0, c1, c2, c3, left, a0, a1, a2, a3, aStep, panel, depth);
    }
  }
}

function addByRows(c: usize, cRow: usize, a: usize, aRow: usize, rows: usize, columns: usize, depth: usize): void {
  addPackedProduct(Walk.Rows, c, cRow, a, aRow, 4, rows, columns, depth);
}

function addByColumns(c: usize, cRow: usize, a: usize, aStep: usize, rows: usize, columns: usize, depth: usize): void {
  addPackedProduct(Walk.Columns, c, cRow, a, 4, aStep, rows, columns, depth);
}

export function addDenseProduct(
  c: usize, a: usize, aRow: usize, aColumn: usize, b: usize, bRow: usize, bColumn: usize,
  rows: usize, columns: usize, depth: usize,
): void {
  const blocks = (depth + BLOCK - 1) / BLOCK;
  const blockDepth = (depth + blocks - 1) / blocks;
  const blockColumns = (PACKED_FLOATS / blockDepth) & ~7;
  for (let k: usize = 0; k < depth; k += blockDepth) {
    const terms = min(blockDepth, depth - k);
    for (let j: usize = 0; j < columns; j += blockColumns) {
      const width = min(blockColumns, columns - j);
      packPanels(PACKED, b + ((k * bRow + j * bColumn) << 2), bRow, bColumn, terms, width);
      const to = c + (j << 2), from = a + ((k * aColumn) << 2);
      if (aColumn == 1) addByRows(to, columns << 2, from, aRow << 2, rows, width, terms);
      else addByColumns(to, columns << 2, from, aColumn << 2, rows, width, terms);
    }
  }
}

export function multiplyPatches(
  c: usize, strips: usize, offsets: usize, packed: usize, patches: usize, columns: usize, depth: usize,
): void {
  const row = columns << 2;
  for (let j: usize = 0; j < row; j += 32, packed += depth << 5) {
    for (let p = offsets, end = offsets + (patches << 2), to = c + j; p < end; p += 16, to += row << 2) {
      multiplyTile(
        Walk.Rows, true, false, to, to + row, to + 2 * row, to + 3 * row, 8,
        strips + load<u32>(p), strips + load<u32>(p, 4), strips + load<u32>(p, 8), strips + load<u32>(p, 12),
        4, packed, depth,
      );
    }
  }
}
