import { transpose } from './arrays';
import { addCombinations, PANEL, panelWidth } from './lists';
import { BLOCK, COMPACTIONS, ENTRIES, PACKED, STARTS, TILE } from './scratch';
import { highPairs, lowPairs } from './simd';

const PACKED_ROW: usize = PANEL + 4;
/** Columns of a transposed A that are turned into rows at once: a cache line of them. */
const TURNED: usize = 16;

// For each set of four lanes: the swizzle that moves those lanes to the front, then their offsets in the packed rows.
for (let lanes: usize = 0; lanes < 16; lanes++) {
  for (let lane: usize = 0, to = COMPACTIONS + (lanes << 5); lane < 4; lane++) {
    if (!((lanes >> lane) & 1)) continue;
    store<u32>(to, 0x03020100 + 0x04040404 * lane);
    store<u32>(to, lane * PACKED_ROW * 4, 16);
    to += 4;
  }
}

@inline
function append(entry: usize, values: v128, offset: v128, lanes: i32): usize {
  const compaction = <usize>lanes << 5;
  const factors = i8x16.swizzle(values, v128.load(compaction, COMPACTIONS));
  const offsets = i32x4.add(offset, v128.load(compaction, COMPACTIONS + 16));
  v128.store(entry, lowPairs(offsets, factors));
  v128.store(entry, highPairs(offsets, factors), 16);
  return entry + (popcnt(lanes) << 3);
}

/** Continues the lists whose last ends at the address in `starts`. */
function listNonzeros(starts: usize, a: usize, aRow: usize, rows: usize, columns: usize): void {
  const zero = f32x4.splat(0), advance = i32x4.splat(<i32>PACKED_ROW * 16);
  let entry: usize = load<u32>(starts);
  for (; rows > 0; rows--, a += aRow << 2, starts += 4) {
    let offset = zero;
    let from = a;
    for (const end = a + ((columns & ~3) << 2); from < end; from += 16, offset = i32x4.add(offset, advance)) {
      const values = v128.load(from);
      entry = append(entry, values, offset, i32x4.bitmask(f32x4.ne(values, zero)));
    }
    const rest = v128.load(from);
    entry = append(entry, rest, offset, i32x4.bitmask(f32x4.ne(rest, zero)) & ((1 << <i32>(columns & 3)) - 1));
    store<u32>(starts, entry, 4);
  }
}

function listBlock(a: usize, aRow: usize, aColumn: usize, rows: usize, columns: usize): void {
  store<u32>(STARTS, ENTRIES);
  if (aColumn == 1) {
    listNonzeros(STARTS, a, aRow, rows, columns);
    return;
  }
  for (let i: usize = 0; i < rows; i += TURNED) {
    const count = min(TURNED, rows - i);
    transpose(TILE, columns, a + (i << 2), aColumn, columns, count, false);
    listNonzeros(STARTS + (i << 2), TILE, columns, count, columns);
  }
}

function packRows(b: usize, bRow: usize, rows: usize, width: usize): void {
  for (let to = PACKED; rows > 0; rows--, to += PACKED_ROW * 4, b += bRow << 2) {
    v128.store(to, v128.load(b)); v128.store(to, v128.load(b, 16), 16);
    if (width <= 8) continue;
    v128.store(to, v128.load(b, 32), 32); v128.store(to, v128.load(b, 48), 48);
    v128.store(to, v128.load(b, 64), 64); v128.store(to, v128.load(b, 80), 80);
    if (width > 24) v128.store(to, v128.load(b, 96), 96);
  }
}

export function addSparseProduct(
  c: usize, a: usize, aRow: usize, aColumn: usize, b: usize, bRow: usize, bColumn: usize,
  rows: usize, columns: usize, depth: usize, transposed: bool,
): void {
  const blocks = (depth + BLOCK - 1) / BLOCK;
  const blockDepth = (depth + blocks - 1) / blocks;
  for (let i: usize = 0; i < rows; i += BLOCK) {
    const height = min(BLOCK, rows - i);
    for (let k: usize = 0; k < depth; k += blockDepth) {
      const terms = min(blockDepth, depth - k);
      listBlock(a + ((i * aRow + k * aColumn) << 2), aRow, aColumn, height, terms);
      for (let j: usize = 0, width: usize = 0; j < columns; j += width) {
        width = panelWidth(columns - j);
        const from = b + ((k * bRow + j * bColumn) << 2);
        if (bColumn == 1) packRows(from, bRow, terms, width);
        else transpose(PACKED, PACKED_ROW, from, bColumn, width, terms, false);
        if (transposed) {
          memory.fill(TILE, 0, height * PACKED_ROW * 4);
          addCombinations(TILE, PACKED_ROW, PACKED, STARTS, height, width);
          transpose(c + ((j * rows + i) << 2), rows, TILE, PACKED_ROW, height, width, true);
        } else {
          addCombinations(c + ((i * columns + j) << 2), columns, PACKED, STARTS, height, width);
        }
      }
    }
  }
}
