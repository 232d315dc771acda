// The matrix product of large layers. A block of B is packed to stay in the second-level cache, and four rows of A
// pass over it. Each sum is taken in blocks that depend on its length alone, so the result does not depend on how
// threads share the rows and columns.

import { transpose } from './arrays';
import { madd, storeLanes } from './simd';

export const BLOCK_DEPTH: usize = 256;
const BLOCK_COLUMNS: usize = 384;
/** Columns of a transposed A that are packed at once. */
const BLOCK_ROWS: usize = 64;
const PACKED_B_BYTES: usize = BLOCK_DEPTH * BLOCK_COLUMNS * 4 + 64;
/** What `product` takes of the workspace. */
export const PRODUCT_BYTES: usize = PACKED_B_BYTES + BLOCK_DEPTH * BLOCK_ROWS * 4 + 64;

/** Each thread has an instance of this module, and so a workspace of its own. */
export let workspace: usize = 0;

export function setWorkspace(address: usize): void {
  workspace = address;
}

/** The length of equal blocks, none longer than `limit`, that cover `length`. */
@inline
export function blockLength(length: usize, limit: usize): usize {
  const blocks = (length + limit - 1) / limit;
  return (length + blocks - 1) / blocks;
}

@inline
function putRow(c: usize, low: v128, high: v128, columns: isize, add: bool): void {
  storeLanes(c, add ? f32x4.add(low, v128.load(c)) : low, columns);
  storeLanes(c + 16, add ? f32x4.add(high, v128.load(c, 16)) : high, columns - 4);
}

/** Four rows of A times a panel of B. `rows` is constant at each call: whether each row of A is contiguous. */
@inline
function multiplyTile(
  rows: bool, c: usize, cRow: usize, height: usize, columns: isize, add: bool,
  a0: usize, aRow: usize, panel: usize, left: usize,
): void {
  const zero = f32x4.splat(0);
  let s00 = zero, s01 = zero, s10 = zero, s11 = zero, s20 = zero, s21 = zero, s30 = zero, s31 = zero;
  let a1 = height > 1 ? a0 + aRow : a0, a2 = height > 2 ? a1 + aRow : a0, a3 = height > 3 ? a2 + aRow : a0;
  let low: v128, high: v128, a: v128;
  // The exits between the steps keep V8 from hoisting all their loads together and running out of registers.
  while (true) {
    low = v128.load(panel, 0); high = v128.load(panel, 16);
    a = rows ? v128.load32_splat(a0, 0) : v128.load32_splat(a0, 0); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = rows ? v128.load32_splat(a1, 0) : v128.load32_splat(a0, 4); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = rows ? v128.load32_splat(a2, 0) : v128.load32_splat(a0, 8); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = rows ? v128.load32_splat(a3, 0) : v128.load32_splat(a0, 12); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (left == 1) break;
    low = v128.load(panel, 32); high = v128.load(panel, 48);
    a = rows ? v128.load32_splat(a0, 4) : v128.load32_splat(a0, 64); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = rows ? v128.load32_splat(a1, 4) : v128.load32_splat(a0, 68); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = rows ? v128.load32_splat(a2, 4) : v128.load32_splat(a0, 72); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = rows ? v128.load32_splat(a3, 4) : v128.load32_splat(a0, 76); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (left == 2) break;
    low = v128.load(panel, 64); high = v128.load(panel, 80);
    a = rows ? v128.load32_splat(a0, 8) : v128.load32_splat(a0, 128); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = rows ? v128.load32_splat(a1, 8) : v128.load32_splat(a0, 132); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = rows ? v128.load32_splat(a2, 8) : v128.load32_splat(a0, 136); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = rows ? v128.load32_splat(a3, 8) : v128.load32_splat(a0, 140); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (left == 3) break;
    low = v128.load(panel, 96); high = v128.load(panel, 112);
    a = rows ? v128.load32_splat(a0, 12) : v128.load32_splat(a0, 192); s00 = madd(s00, a, low); s01 = madd(s01, a, high);
    a = rows ? v128.load32_splat(a1, 12) : v128.load32_splat(a0, 196); s10 = madd(s10, a, low); s11 = madd(s11, a, high);
    a = rows ? v128.load32_splat(a2, 12) : v128.load32_splat(a0, 200); s20 = madd(s20, a, low); s21 = madd(s21, a, high);
    a = rows ? v128.load32_splat(a3, 12) : v128.load32_splat(a0, 204); s30 = madd(s30, a, low); s31 = madd(s31, a, high);
    if (left == 4) break;
    a0 += rows ? 16 : 256; a1 += 16; a2 += 16; a3 += 16;
    panel += 128;
    left -= 4;
  }
  const c1 = c + cRow, c2 = c1 + cRow, c3 = c2 + cRow;
  if (height < 4 || columns < 8) {
    putRow(c, s00, s01, columns, add);
    if (height > 1) putRow(c1, s10, s11, columns, add);
    if (height > 2) putRow(c2, s20, s21, columns, add);
    if (height > 3) putRow(c3, s30, s31, columns, add);
  } else if (add) {
    putRow(c, s00, s01, 8, true); putRow(c1, s10, s11, 8, true); putRow(c2, s20, s21, 8, true); putRow(c3, s30, s31, 8, true);
  } else {
    putRow(c, s00, s01, 8, false); putRow(c1, s10, s11, 8, false); putRow(c2, s20, s21, 8, false); putRow(c3, s30, s31, 8, false);
  }
}

/** C = A B, or C += A B, where B is in panels of 8 columns. Strides are in bytes. */
export function multiplyRows(
  c: usize, cRow: usize, a: usize, aRow: usize, panels: usize, rows: isize, columns: isize, depth: usize, add: bool,
): void {
  for (; rows > 0; rows -= 4, a += aRow << 2, c += cRow << 2) {
    for (let left = columns, to = c, panel = panels; left > 0; left -= 8, to += 32, panel += depth << 5) {
      multiplyTile(true, to, cRow, rows, left, add, a, aRow, panel, depth);
    }
  }
}

/** The same where A is in panels of 16 rows, `aPanel` bytes apart, each laid out as [depth][16]. */
export function multiplyColumns(
  c: usize, cRow: usize, a: usize, aPanel: usize, panels: usize, rows: isize, columns: isize, depth: usize, add: bool,
): void {
  for (let i: isize = 0; i < rows; i += 4, c += cRow << 2) {
    const from = a + (i >> 4) * aPanel + ((i & 15) << 2);
    for (let left = columns, to = c, panel = panels; left > 0; left -= 8, to += 32, panel += depth << 5) {
      multiplyTile(false, to, cRow, rows - i, left, add, from, 0, panel, depth);
    }
  }
}

/** Copies `depth` rows into panels of `bytes` a row, which is 32 or 64. It reads four rows side by side. */
@inline
function packRows(packed: usize, x: usize, xRow: usize, depth: usize, columns: usize, bytes: usize): void {
  for (let k: usize = 0; k < depth; k += 4) {
    const count = min<usize>(4, depth - k);
    for (let j: usize = 0, panel = packed + k * bytes; j < columns << 2; j += bytes, panel += depth * bytes) {
      for (let from = x + k * xRow + j, to = panel, end = panel + count * bytes; to < end; to += bytes, from += xRow) {
        v128.store(to, v128.load(from));
        v128.store(to, v128.load(from, 16), 16);
        if (bytes == 64) {
          v128.store(to, v128.load(from, 32), 32);
          v128.store(to, v128.load(from, 48), 48);
        }
      }
    }
  }
}

function packBlock(b: usize, bRow: usize, bColumn: usize, depth: usize, columns: usize): void {
  if (bColumn == 1) {
    packRows(workspace, b, bRow << 2, depth, columns, 32);
    return;
  }
  for (let j: usize = 0; j < columns; j += 8) {
    transpose(workspace + ((j * depth) << 2), 8, b + ((j * bColumn) << 2), bColumn, min<usize>(8, columns - j), depth, false);
  }
}

export function product(
  c: usize, cRow: usize, a: usize, aRow: usize, aColumn: usize, b: usize, bRow: usize, bColumn: usize,
  rows: usize, columns: usize, depth: usize, add: bool,
): void {
  const blockDepth = blockLength(depth, BLOCK_DEPTH);
  const blockColumns = (blockLength(columns, BLOCK_COLUMNS) + 7) & ~7;
  const packedA = workspace + PACKED_B_BYTES;
  for (let j: usize = 0; j < columns; j += blockColumns) {
    const width = min(blockColumns, columns - j);
    for (let k: usize = 0; k < depth; k += blockDepth) {
      const terms = min(blockDepth, depth - k), adds = add || k > 0;
      const to = c + (j << 2), from = a + ((k * aColumn) << 2);
      packBlock(b + ((k * bRow + j * bColumn) << 2), bRow, bColumn, terms, width);
      if (aColumn == 1) {
        multiplyRows(to, cRow << 2, from, aRow << 2, workspace, rows, width, terms, adds);
        continue;
      }
      for (let i: usize = 0; i < rows; i += BLOCK_ROWS) {
        const height = min(BLOCK_ROWS, rows - i);
        packRows(packedA, from + (i << 2), aColumn << 2, terms, height, 64);
        multiplyColumns(to + ((i * cRow) << 2), cRow << 2, packedA, terms << 6, workspace, height, width, terms, adds);
      }
    }
  }
}
