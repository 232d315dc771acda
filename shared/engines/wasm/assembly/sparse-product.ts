import { transpose } from './arrays';
import { copyRows } from './images';
import { addCombinations, PANEL, panelWidth } from './lists';
import { BLOCK, ENTRIES, PACKED, STARTS, TILE } from './scratch';

const PACKED_ROW: usize = PANEL + 4;

function listNonzeros(a: usize, aRow: usize, aColumn: usize, rows: usize, columns: usize): void {
  let entry = ENTRIES;
  for (let i: usize = 0; i < rows; i++) {
    store<u32>(STARTS + (i << 2), entry);
    let from = a + ((i * aRow) << 2);
    for (let offset: usize = 0; offset < columns * PACKED_ROW * 4; offset += PACKED_ROW * 4, from += aColumn << 2) {
      const bits = load<u32>(from);
      store<u32>(entry, offset);
      store<u32>(entry, bits, 4);
      entry += usize(bits << 1 != 0) << 3;
    }
  }
  store<u32>(STARTS + (rows << 2), entry);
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
      listNonzeros(a + ((i * aRow + k * aColumn) << 2), aRow, aColumn, height, terms);
      for (let j: usize = 0, width: usize = 0; j < columns; j += width) {
        width = panelWidth(columns - j);
        const from = b + ((k * bRow + j * bColumn) << 2);
        if (bColumn == 1) copyRows(PACKED, PACKED_ROW, from, bRow, terms, width);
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
