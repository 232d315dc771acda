// Fixed working space at the start of memory. The module has no static data, so all of it is free.

/** The most rows, and the most terms of a sum, that a product takes at once. */
export const BLOCK: usize = 256;

export const COMPACTIONS: usize = 64;
export const PACKED: usize = 1024;
export const TILE: usize = PACKED + BLOCK * 128 + 64;
export const STARTS: usize = TILE + BLOCK * 128 + 64;
export const ENTRIES: usize = STARTS + BLOCK * 4 + 64;

export function scratchEnd(): usize {
  return ENTRIES + BLOCK * BLOCK * 8 + 64;
}
